// Text and elements. Whatever a user named enters the page as a text node, never as markup.

const find = (selector, root = document) => root.querySelector(selector);
const readBlock = (id) => JSON.parse(document.getElementById(id).textContent);

/** Spell out the characters that would be invisible, or make a name read as another. */
function legible(text = "") {
  const escape = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return text.replace(/[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, escape);
}

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function element(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

/** Return a formatter that leaves unknown values empty. Infinities arrive as strings. */
function numeric(format) {
  return (value) => {
    if (value == null) return "";
    const number = Number(value);
    const text = Number.isFinite(number) ? format(number) : `${number < 0 ? "-" : ""}∞`;
    return text.replaceAll("-", "−");
  };
}

const fixed = (decimals) => numeric((number) => number.toFixed(decimals).replace(/^-(?=[0.]+$)/, ""));
const counted = numeric((number) => number.toLocaleString("en"));

function significant(digits) {
  return numeric((number) => {
    const size = Math.abs(number);
    if (size === 0) return "0";
    if (size < 1e-3 || size >= 1e7) return number.toExponential(digits - 1).replace("+", "");
    return size >= 10 ** (digits - 1) ? counted(Math.round(number)) : number.toPrecision(digits);
  });
}

const brief = significant(3);
const signed = (value) => (value > 0 ? "+" : "") + fixed(2)(value);
const withUnit = (text, unit) => text && `${text} ${unit}`;
const plural = (count, noun) => `${counted(count)} ${noun}${count === 1 ? "" : "s"}`;
const dimensions = ({ shape, width, height }) => shape ?? (width ? `${width} × ${height}` : "");
const standing = (row) => (row.status === "ok" && row.unchanged ? "unchanged" : row.status);
const hasWarning = (row) => row.status !== "failed" && Boolean(row.message);

/** Return the rise in PSNR, if both ends are known. */
function improvement(row) {
  const rise = Number(row.psnr ?? NaN) - Number(row.psnr_noisy ?? NaN);
  return Number.isNaN(rise) ? null : rise;
}
