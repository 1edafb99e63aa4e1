// The summary of the run, and the wiring between the table, the viewer and the keyboard.

function showSummary(rows) {
  const rises = rows.map(improvement).filter(Number.isFinite);
  const mean = rises.reduce((sum, rise) => sum + rise, 0) / rises.length;
  const words = { ok: "denoised", unchanged: "unchanged", skipped: "skipped", failed: "failed" };
  const badges = Object.entries(words).flatMap(([status, word]) => {
    const count = rows.filter((row) => standing(row) === status).length;
    return count ? [element("span", { class: `status ${status}` }, `${counted(count)} ${word}`)] : [];
  });
  const warned = rows.filter(hasWarning).length;
  if (warned) badges.push(element("span", { class: "status warning" }, `${counted(warned)} with warnings`));
  const score = rises.length ? `PSNR ${signed(mean)} dB${rises.length > 1 ? " on average" : ""}` : "";
  find("#summary").replaceChildren(...badges, rows.length ? score : "No files");
  document.title = `elastica report: ${rows.length === 1 ? rows[0].input : plural(rows.length, "file")}`;
}

function showFailures(rows) {
  const failed = rows.filter((row) => row.status === "failed");
  find("#failures").hidden = !failed.length;
  find("#failures summary").textContent = `${plural(failed.length, "file")} failed`;
  for (const row of failed) {
    find("#failures ul").append(element("li", {}, element("bdi", {}, row.input), " ", row.message));
  }
}

function showLeftOut(groups) {
  find("#left-out").hidden = !groups.length;
  for (const [what, paths, remedy] of groups) {
    const names = paths.flatMap((path) => [element("bdi", {}, legible(path)), ", "]).slice(0, -1);
    const line = element("li", {}, element("b", {}, `${what}; ${remedy}`));
    for (const name of names) line.append(name);
    find("#left-out ul").append(line);
  }
}

function showCommand(command) {
  const button = find("#copy");
  find("#command").textContent = legible(command);
  button.addEventListener("click", async () => {
    getSelection().selectAllChildren(find("#command"));
    try {
      await navigator.clipboard.writeText(command);
      button.textContent = "Copied";
    } catch {
      // Browsers keep the clipboard from pages served without TLS.
      button.textContent = "Selected";
    }
    setTimeout(() => (button.textContent = "Copy"), 2000);
  });
}

function bindKeys(actions) {
  document.addEventListener("keydown", (event) => {
    const typing = event.target === find("#filter");
    if (typing || event.ctrlKey || event.metaKey || event.altKey || !(event.key in actions)) return;
    event.preventDefault();
    actions[event.key]();
  });
}

function start() {
  const { command = "", rows, leftOut } = readBlock("run");
  for (const row of rows) {
    for (const key of ["input", "output", "message", "preset"]) row[key] = legible(row[key]);
  }
  find("main").hidden = false;
  showSummary(rows);
  showFailures(rows);
  showLeftOut(leftOut);
  showCommand(command);
  find("#files").hidden = find("#viewer nav").hidden = rows.length < 2;
  if (!rows.length) return;

  const viewer = new Viewer();
  const table = new FileTable(rows, (index, place, listed) => {
    viewer.show(rows[index], readBlock(`details-${index}`));
    find("#position").textContent = listed ? `${counted(place + 1)} of ${counted(listed)}` : "";
    find("#previous").ariaDisabled = place <= 0;
    find("#next").ariaDisabled = place === listed - 1;
  });
  find("#previous").addEventListener("click", () => table.move(-1));
  find("#next").addEventListener("click", () => table.move(1));
  bindKeys({
    j: () => table.move(1),
    k: () => table.move(-1),
    b: () => viewer.flip(),
    "/": () => find("#filter").focus(),
  });
  table.choose(Math.max(0, rows.findIndex((row) => standing(row) === "ok")));
}

start();
