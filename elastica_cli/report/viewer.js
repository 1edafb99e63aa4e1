// All that is shown of the chosen file.

const CURVES = {
  energy: ["Energy", false],
  residual: ["Residual", true],
  normal_norm: ["Mean |n|", false],
  psnr: ["PSNR in dB", false],
};
const MOST_CHANNELS_PLOTTED = 8;

class Viewer {
  #pictures = find("#pictures");
  #sliders = [...this.#pictures.querySelectorAll("input")];
  #zoomButtons = [...find("#zoom").children];
  #chosenZoom = null;

  constructor() {
    for (const slider of this.#sliders) {
      slider.addEventListener("input", () => this.#divide(slider.valueAsNumber));
      this.#followPointer(slider.parentElement, slider);
    }
    for (const button of this.#zoomButtons) {
      button.addEventListener("click", () => this.#magnify((this.#chosenZoom = Number(button.value))));
    }
    this.#divide(50);
  }

  show(row, { preview, crowdedOut, noise, curves }) {
    find("#viewer").hidden = false;
    find("#name").textContent = row.input;
    find("#subtitle").textContent = [
      row.output && `→ ${row.output}`,
      dimensions(row),
      preview?.plane,
      row.sigma_in_units && `noise σ ${legible(row.sigma_in_units)}`,
    ]
      .filter(Boolean)
      .join(" · ");
    const message = find("#message");
    message.textContent = [
      row.message || (row.status === "skipped" && "This file was skipped."),
      row.unchanged && !row.message?.includes("unchanged") && "The pixels are unchanged.",
      crowdedOut && "The page had no room left for this file's pictures.",
    ]
      .filter(Boolean)
      .join("\n");
    message.classList.toggle("failed", row.status === "failed");
    this.#pictures.hidden = !preview;
    if (preview) this.#showPictures(preview);
    showEfforts(preview);
    showNoise(noise);
    showModel(noise.filter(({ words }) => words));
    showNumbers(row);
    showCurves(curves);
    showSettings(row.settings);
  }

  /** Show all of before, or all of after: the eye sees change best in one place. */
  flip() {
    this.#divide(this.#sliders[0].valueAsNumber === 100 ? 0 : 100);
  }

  #showPictures(preview) {
    const { width, height, window: levels, step, overview, box, crop, removed, removed_limit } = preview;
    const unit = preview.unit ? ` ${legible(preview.unit)}` : "";
    const whose = preview.window_origin === "file" ? "the file's" : "one";
    const [x, y, cropWidth, cropHeight] = box;
    const fill = (id, sources, ...sentences) => {
      find(id).querySelectorAll("img").forEach((image, i) => (image.src = sources.at(-1 - i)));
      find(`${id} figcaption`).textContent = sentences.filter(Boolean).join(" ");
    };
    fill(
      "#overview",
      overview,
      step > 1 && `One pixel in ${counted(step)} each way, so the noise keeps its strength.`,
      levels && `Before and after share ${whose} window, ${levels.map(telling(...levels)).join(" to ")}${unit}.`,
    );
    fill(
      "#crop",
      crop,
      `${cropWidth} × ${cropHeight} pixels at x ${x}, y ${y}.`,
      crop[0].startsWith("data:image/jpeg") && "Stored as JPEG, to keep the page small.",
    );
    fill(
      "#removed",
      [removed],
      removed_limit
        ? `Before minus after, within ±${brief(removed_limit)}${unit}. Faint outlines are usual; ` +
            "clear structure means that the strength is too high."
        : "Nothing changed in this crop.",
    );
    const geometry = { width, height, x, y, "crop-width": cropWidth, "crop-height": cropHeight };
    for (const [name, value] of Object.entries(geometry)) this.#set(name, value);
    find("#box").hidden = cropWidth === width && cropHeight === height;

    const room = find("#crop .stage").clientWidth / Math.max(cropWidth, cropHeight);
    const fitting = this.#zoomButtons.map(({ value }) => Number(value)).findLast((zoom) => zoom <= room);
    this.#magnify(this.#chosenZoom ?? fitting ?? 1);
  }

  #set(name, value) {
    this.#pictures.style.setProperty(`--${name}`, value);
  }

  #magnify(zoom) {
    this.#set("zoom", zoom);
    for (const button of this.#zoomButtons) button.ariaPressed = Number(button.value) === zoom;
  }

  #divide(percent) {
    this.#set("divider", `${percent}%`);
    this.#pictures.dataset.only = { 0: "after", 100: "before" }[percent] ?? "";
    for (const slider of this.#sliders) {
      slider.value = percent;
      slider.ariaValueText = `${slider.value}% before`;
    }
  }

  /** On a touch screen a range input moves only by its thumb, so the stage takes the pointer. */
  #followPointer(stage, slider) {
    const follow = ({ clientX }) => {
      const { left, width } = stage.getBoundingClientRect();
      this.#divide(Math.max(0, Math.min(100, (100 * (clientX - left)) / width)));
    };
    stage.addEventListener("pointerdown", (event) => stage.setPointerCapture(event.pointerId));
    stage.addEventListener("pointermove", (event) => stage.hasPointerCapture(event.pointerId) && follow(event));
    stage.addEventListener("pointerup", (event) => {
      follow(event);
      slider.focus({ preventScroll: true, focusVisible: false });
    });
  }
}

function showEfforts(preview) {
  const efforts = Object.entries(preview?.efforts ?? {}).map(([name, source]) => [`--effort ${name}`, source]);
  find("#efforts").hidden = !efforts.length;
  find("#efforts div").replaceChildren(
    ...(efforts.length ? [["Before", preview.crop[0]], ...efforts] : []).map(([caption, src]) =>
      element("figure", {}, element("img", { src, alt: `The crop: ${caption}` }), element("figcaption", {}, caption)),
    ),
  );
}

function showNoise(noise) {
  find("#noise").hidden = !noise.length;
  find("#noise tbody").replaceChildren(
    ...noise.map(({ channel, sigma, gain, correlation }) =>
      element(
        "tr",
        {},
        element("th", { scope: "row" }, channel ?? ""),
        ...[brief(sigma), gain ? brief(gain) : "none", fixed(2)(correlation)].map((text) => element("td", {}, text)),
      ),
    ),
  );
}

function showModel(noise) {
  find("#model").hidden = !noise.length;
  find("#model ul").replaceChildren(
    ...noise.map(({ channel, words }) => element("li", {}, element("b", {}, `${channel}: `), words)),
  );
  const figures = noise.slice(0, MOST_CHANNELS_PLOTTED).flatMap((each) => {
    const title = (text) => (noise.length > 1 ? `${text}, ${each.channel}` : text);
    const curve = (text, points, across, octaves) => points && chart(title(text), points, { across, octaves, fromZero: true });
    return [
      curve("σ by grain size", each.by_period, "period in pixels", true),
      curve("σ by brightness", each.by_brightness, "value"),
      each.by_position && map(title("σ by position"), each.by_position),
      curve("Relative σ by plane", each.by_plane, "plane"),
    ];
  });
  find("#model div").replaceChildren(...figures.filter(Boolean));
}

function showNumbers(row) {
  const decibels = (value, format = fixed(2)) => withUnit(format(value), "dB");
  showFacts("#scores", {
    "PSNR before": decibels(row.psnr_noisy),
    "PSNR after": decibels(row.psnr),
    "Δ PSNR": decibels(improvement(row), signed),
    SSIM: fixed(4)(row.ssim),
    NRMSE: brief(row.nrmse),
    NMSE: brief(row.nmse),
    NMAD: brief(row.nmad),
  });
  showFacts("#solver", {
    Method: row.method,
    Preset: row.preset,
    Backend: row.backend,
    λ: brief(row.lambda),
    Iterations: counted(row.iterations),
    Converged: { true: "yes", false: "no" }[row.converged],
    Residual: brief(row.residual),
    Energy: significant(4)(row.energy),
    Time: withUnit(fixed(2)(row.seconds), "s"),
  });
}

function showFacts(id, facts) {
  const known = Object.entries(facts).filter(([, text]) => text);
  find(id).hidden = !known.length;
  find(`${id} dl`).replaceChildren(
    ...known.map(([name, text]) => element("div", {}, element("dt", {}, name), element("dd", {}, text))),
  );
}

function showCurves(curves) {
  const charts = Object.entries(curves).map(([name, points]) => {
    const [title, logarithmic] = CURVES[name];
    return chart(title, points, { preferLogarithmic: logarithmic });
  });
  find("#curves").hidden = !charts.length;
  find("#curves div").replaceChildren(...charts);
}

function showSettings(settings) {
  find("#settings").hidden = !settings;
  find("#settings pre").textContent = settings ?? "";
}
