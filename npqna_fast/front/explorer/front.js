// The front's numbers, which never change, and how they are written out.

const given = JSON.parse(document.getElementById("front").textContent);

// Differences below this share of a variable's size, or of a column's range, are rounding errors.
export const NOISE = 1e-9;

const MOST_IN_MENUS = 500;

function decode(text) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  return new Float64Array(bytes.buffer);
}

/** An objective, a variable or an output, with its value in every design. */
class Column {
  /** `sense` is 1 if more is better, -1 if less is, and otherwise 0. `words` go by the values. */
  constructor(name, values, sense = 0, words = null) {
    Object.assign(this, { name, values, sense, words, log: false, low: Infinity, high: -Infinity });
    for (const value of values) {
      if (!Number.isFinite(value)) continue;
      this.low = Math.min(this.low, value);
      this.high = Math.max(this.high, value);
    }
    if (this.low > this.high) this.low = this.high = NaN;
    const size = Math.max(Math.abs(this.low), Math.abs(this.high));
    const span = this.high - this.low;
    this.span = span > (sense ? 0 : NOISE * size) ? span : 0;
    // Enough to tell designs apart, even where they share their leading digits.
    this.digits = this.span
      ? Math.min(4 + Math.max(0, Math.floor(Math.log10(size / span))), 17)
      : 6;
  }

  /** Where a value lies, from 0 at the least to 1 at the greatest. */
  share(value) {
    const { low, high, span } = this;
    if (!(span && Number.isFinite(value))) return 0.5;
    if (!this.log) return (value - low) / span;
    return value > 0 ? (Math.log(value) - Math.log(low)) / (Math.log(high) - Math.log(low)) : 0;
  }

  /** The value that lies there. */
  at(share) {
    const { low, high, span } = this;
    return this.log ? low ** (1 - share) * high ** share : low + span * share;
  }

  get takesLog() {
    return !this.words && this.low > 0 && this.span > 0;
  }

  /** The same, but with an objective's best value at 1. */
  height(value) {
    return this.sense < 0 ? 1 - this.share(value) : this.share(value);
  }

  text(value) {
    if (Number.isNaN(value)) return "–";
    return this.words ? this.words[value] : numeral(value, this.digits);
  }

  get hint() {
    return this.sense > 0 ? "higher is better" : "lower is better";
  }
}

export function numeral(value, digits) {
  const size = Math.abs(value);
  if (size === 0) return "0";
  const plain = size >= 1e-4 && size < 1e9;
  const whole = Math.floor(Math.log10(size)) + 1;
  const text = plain
    ? value.toLocaleString("en", { maximumSignificantDigits: Math.max(digits, whole) })
    : value.toExponential(digits - 1).replace(/\.?0*e\+?/, "e");
  return text.replaceAll("-", "−");
}

export const { count, knee } = given;
export const uncertified = new Set(given.uncertified);
const [m, n] = [given.objectives.length, given.variables.length];

function read(text, rows) {
  const numbers = decode(text);
  return [...given.objectives, ...given.variables, ...given.outputs].map((name, j) => {
    const sense = j >= m ? 0 : given.maximised.includes(j) ? 1 : -1;
    const values = numbers.subarray(j * rows, (j + 1) * rows);
    return new Column(name, values, sense, given.words[j]?.[0]);
  });
}

export const columns = read(given.values, count);
export const objectives = columns.slice(0, m);
export const variables = columns.slice(m, m + n);
export const outputs = columns.slice(m + n);
export const offered = {
  Objectives: objectives,
  Variables: variables.slice(0, MOST_IN_MENUS),
  Outputs: outputs.slice(0, MOST_IN_MENUS),
};
export const curves = given.curves.map(({ name, index, columns: places }) => ({
  name,
  index,
  members: places.map((j) => columns[j]),
}));

/** Every evaluation, if they were kept. Each column's `tried` has its values in them. */
export const { tried } = given;
if (tried) {
  read(tried.values, tried.errors.length).forEach((column, j) => {
    columns[j].tried = column;
  });
}

/** One column that reaches over all the values of these. */
export function spanning(members) {
  const ends = members.flatMap(({ low, high }) => [low, high]);
  return members.length > 1 ? new Column("", ends) : members[0];
}

/** These designs as CSV, in full precision. The header and words are safe for spreadsheets. */
export function csv(rows) {
  const quoted = (text) => (/[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
  const cell = (value, j) => (given.words[j] ? quoted(given.words[j][1][value] ?? "") : value);
  const lines = rows.map((row) => [row, ...columns.map(({ values }, j) => cell(values[row], j))]);
  const text = [given.header.map(quoted), ...lines].map((line) => `${line}\r\n`).join("");
  // Excel reads UTF-8 only after a byte-order mark, which plain ASCII is better without.
  return (/\P{ASCII}/u.test(text) ? "\ufeff" : "") + text;
}
