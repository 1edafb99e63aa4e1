// Curves and maps, as SVG.

const CHART = { width: 280, height: 140, left: 58, right: 272, top: 10, bottom: 118 };

function shape(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Return the function that takes [low, high] to [from, to]. */
function scale(low, high, from, to) {
  return (value) => from + (to - from) * (high > low ? (value - low) / (high - low) : 0.5);
}

/** Return a formatter with enough digits to tell two values apart. */
function telling(low, high) {
  return [3, 4, 5].map(significant).find((format) => format(low) !== format(high)) ?? brief;
}

/** Plot points. `across` names X, and `octaves` spaces it by ratios. */
function chart(title, allPoints, { across = "iteration", octaves, preferLogarithmic, fromZero }) {
  const positive = allPoints.filter(([, value]) => value > 0);
  const logarithmic = preferLogarithmic && positive.length > 1;
  const points = logarithmic ? positive : allPoints;
  const [warp, unwarp] = logarithmic ? [Math.log, Math.exp] : [Number, Number];
  const heights = points.map(([, value]) => warp(value));
  const [low, high] = [fromZero ? 0 : Math.min(...heights), Math.max(...heights)];
  const [first, last] = [points[0][0], points.at(-1)[0]];
  const stretch = octaves ? Math.log : Number;
  const x = (at) => scale(stretch(first), stretch(last), CHART.left, CHART.right)(stretch(at));
  const y = scale(low, high, CHART.bottom, CHART.top);
  const format = telling(unwarp(low), unwarp(high));
  const formatX = Number.isInteger(first) && Number.isInteger(last) ? counted : telling(first, last);

  const label = (text, atX, atY, anchor) => shape("text", { x: atX, y: atY, "text-anchor": anchor }, text);
  const grid = [...new Set([low, (low + high) / 2, high])].flatMap((level) => [
    shape("line", { x1: CHART.left, x2: CHART.right, y1: y(level), y2: y(level) }),
    label(format(unwarp(level)), CHART.left - 6, y(level) + 4, "end"),
  ]);
  const [start, end] = [allPoints[0], allPoints.at(-1)].map(([, value]) => significant(4)(value));
  const drawing = shape(
    "svg",
    {
      viewBox: `0 0 ${CHART.width} ${CHART.height}`,
      role: "img",
      "aria-label": `${title}: from ${start} to ${end} as ${across} goes from ${formatX(first)} to ${formatX(last)}`,
    },
    ...grid,
    label(formatX(first), CHART.left, CHART.height - 4, "start"),
    label(across, (CHART.left + CHART.right) / 2, CHART.height - 4, "middle"),
    label(formatX(last), CHART.right, CHART.height - 4, "end"),
    shape("polyline", { points: points.map(([at], i) => `${x(at)},${y(heights[i])}`).join(" ") }),
    shape("circle", { cx: x(last), cy: y(heights.at(-1)), r: 3 }),
  );
  const caption = element("span", {}, logarithmic ? `${title}, log scale` : title);
  return captioned(caption, fromZero ? "" : end, drawing);
}

/** Draw a grid of positive numbers, with the larger ones in stronger colour. */
function map(title, grid) {
  const [low, high] = [Math.min(...grid.flat()), Math.max(...grid.flat())];
  const side = Math.min(CHART.width / grid[0].length, CHART.height / grid.length);
  const cells = grid.flatMap((row, y) =>
    row.map((value, x) => shape("rect", { x: x * side, y: y * side, width: side, height: side, opacity: value / high })),
  );
  const range = `× ${low} to ${high}`;
  const attributes = { viewBox: `0 0 ${CHART.width} ${CHART.height}`, role: "img", "aria-label": `${title}: ${range}` };
  return captioned(element("span", {}, title), range, shape("svg", { ...attributes, "shape-rendering": "crispEdges" }, ...cells));
}

function captioned(caption, figure, drawing) {
  return element("figure", {}, element("figcaption", {}, caption, element("b", {}, figure)), drawing);
}
