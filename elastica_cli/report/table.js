// The table of files, which sorts, filters, and tells which file is chosen.

// Laying out more rows than this would make every sort slow.
const ROWS_A_PAGE = 250;

const column = (title, value, format, hint = "") => ({ title, value, format, hint });
const COLUMNS = [
  column("File", (row) => row.input),
  column("Status", (row) => standing(row) + (hasWarning(row) ? " warning" : "")),
  column("Size", (row) => (row.width ? row.width * row.height : null), (_, row) => dimensions(row)),
  column("Noise σ", (row) => row.sigma, brief, "The standard deviation, in stored values"),
  column("λ", (row) => row.lambda, brief, "The weight of the data: less is smoother"),
  column("Iterations", (row) => row.iterations, counted),
  column("PSNR", (row) => row.psnr, fixed(2), "In decibels, against the clean image"),
  column("Δ PSNR", improvement, signed, "The rise from the noisy image, in decibels"),
  column("SSIM", (row) => row.ssim, fixed(4), "Against the clean image"),
  column("Seconds", (row) => row.seconds, fixed(2)),
];

class FileTable {
  #rows;
  #columns;
  #onChoose;
  #order;
  #listed;
  #chosen;
  #page = null;
  #body = find("#files tbody");
  #thumbnails = new IntersectionObserver((changes) => this.#loadThumbnails(changes));

  /** `onChoose` gets a row's index, its place among those listed, and their number. */
  constructor(rows, onChoose) {
    this.#rows = rows;
    this.#onChoose = onChoose;
    this.#order = this.#listed = [...rows.keys()];
    this.#columns = COLUMNS.filter(({ value }) => rows.some((row) => value(row) != null));
    find("#files thead tr").append(...this.#columns.map((each) => this.#heading(each)));
    find("#filter").addEventListener("input", () => this.#list());
    this.#body.addEventListener("click", ({ target }) => {
      const line = target.closest("tr");
      if (!line) return;
      this.choose(Number(line.dataset.index));
      for (const id of ["#message", "#overview"]) find(id).scrollIntoView({ block: "nearest" });
    });
    this.#body.addEventListener("keydown", (event) => this.#onKey(event));
    find("#earlier").addEventListener("click", () => this.#turnPage(-1));
    find("#later").addEventListener("click", () => this.#turnPage(1));
  }

  choose(index) {
    const focused = this.#body.contains(document.activeElement);
    const place = this.#listed.indexOf(index);
    this.#chosen = index;
    this.#showPage(Math.floor(Math.max(place, 0) / ROWS_A_PAGE));
    this.#mark(focused);
    this.#onChoose(index, place, this.#listed.length);
  }

  /** Choose the file so many places further down, as far as the list goes. */
  move(places) {
    const place = this.#listed.indexOf(this.#chosen) + places;
    const index = this.#listed[Math.max(0, Math.min(place, this.#listed.length - 1))];
    if (index !== undefined) this.choose(index);
  }

  #heading(each) {
    const button = element("button", { type: "button", title: each.hint }, each.title);
    const cell = element("th", { scope: "col", class: each.format ? "number" : "" }, button);
    button.addEventListener("click", () => {
      const descending = cell.getAttribute("aria-sort") === "ascending";
      find("#files [aria-sort]")?.removeAttribute("aria-sort");
      cell.setAttribute("aria-sort", descending ? "descending" : "ascending");
      this.#sort(each, descending ? -1 : 1);
    });
    return cell;
  }

  #sort({ value, format }, direction) {
    const values = this.#rows.map(value);
    const compare = format ? (a, b) => a - b || 0 : new Intl.Collator("en", { numeric: true }).compare;
    this.#order = [...this.#rows.keys()].sort((i, j) => {
      const [a, b] = [values[i], values[j]];
      // Empty cells go last in either direction.
      return a == null || b == null ? (a == null) - (b == null) : direction * compare(a, b);
    });
    this.#list();
  }

  #list() {
    const wanted = find("#filter").value.trim().toLowerCase();
    this.#listed = this.#order.filter((index) => {
      const row = this.#rows[index];
      const warned = hasWarning(row) && /^warnings?$/.test(wanted);
      return warned || standing(row) === wanted || row.input.toLowerCase().includes(wanted);
    });
    this.#page = null;
    this.choose(this.#listed[0] ?? this.#chosen);
  }

  #turnPage(pages) {
    const index = this.#listed[(this.#page + pages) * ROWS_A_PAGE];
    if (index !== undefined) this.choose(index);
  }

  #showPage(page) {
    if (page === this.#page) return;
    this.#page = page;
    this.#thumbnails.disconnect();
    const [start, total] = [page * ROWS_A_PAGE, this.#listed.length];
    const indices = this.#listed.slice(start, start + ROWS_A_PAGE);
    const end = start + indices.length;
    this.#body.replaceChildren(...indices.map((index) => this.#line(index)));
    const range = total > ROWS_A_PAGE ? `${counted(start + 1)}–${counted(end)} of ` : "";
    find("#count").textContent = total ? range + counted(total) : "none";
    find("#pages").hidden = total <= ROWS_A_PAGE;
    find("#earlier").ariaDisabled = start === 0;
    find("#later").ariaDisabled = end === total;
  }

  #line(index) {
    const row = this.#rows[index];
    const thumbnail = element("span", { class: "thumbnail" });
    const name = element("button", { type: "button", tabindex: -1 }, thumbnail, element("bdi", {}, row.input));
    const status = element("span", { class: `status ${standing(row)}` }, standing(row));
    const badge = element("span", { class: "status warning", title: row.message }, "warning");
    const line = element(
      "tr",
      { "data-index": index },
      element("th", { scope: "row" }, name),
      element("td", {}, status, ...(hasWarning(row) ? [" ", badge] : [])),
      ...this.#columns
        .filter(({ format }) => format)
        .map(({ value, format }) => element("td", { class: "number" }, format(value(row), row))),
    );
    this.#thumbnails.observe(thumbnail);
    return line;
  }

  #loadThumbnails(changes) {
    for (const { target } of changes.filter((change) => change.isIntersecting)) {
      this.#thumbnails.unobserve(target);
      const { preview } = readBlock(`details-${target.closest("tr").dataset.index}`);
      if (preview) target.append(element("img", { alt: "", src: preview.overview[1] }));
    }
  }

  /** Highlight the chosen row and make it the only tab stop, so that Tab passes the table in one step. */
  #mark(focus) {
    for (const line of this.#body.querySelectorAll("[aria-current]")) {
      line.removeAttribute("aria-current");
      find("button", line).tabIndex = -1;
    }
    const line = find(`[data-index="${this.#chosen}"]`, this.#body);
    if (!line) return;
    line.setAttribute("aria-current", "true");
    find("button", line).tabIndex = 0;
    if (focus) find("button", line).focus({ preventScroll: true });
    // scrollIntoView would move the whole page too, away from the pictures.
    const scroller = find("#files .scroller");
    const highest = line.offsetTop - find("#files thead").offsetHeight;
    const lowest = line.offsetTop + line.offsetHeight - scroller.clientHeight;
    scroller.scrollTop = Math.min(highest, Math.max(lowest, scroller.scrollTop));
  }

  #onKey(event) {
    const moves = { ArrowDown: 1, ArrowUp: -1, PageDown: 10, PageUp: -10, End: Infinity, Home: -Infinity };
    if (!(event.key in moves)) return;
    event.preventDefault();
    this.move(moves[event.key]);
  }
}
