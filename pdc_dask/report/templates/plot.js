const EMPTY = 255;
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

// The reverse of unit_data.pack.
function unpack(packed) {
  if (!packed) return [];
  const step = (packed.high - packed.low) / (EMPTY - 1);
  return Array.from(atob(packed.bytes), (letter) => {
    const byte = letter.charCodeAt(0);
    return byte === EMPTY ? null : packed.low + step * byte;
  });
}

// A range that holds all the values with a margin; in logarithms if `log`.
function axis(label, values, { log = false, reversed = false, least = 0, margin = 0.05 } = {}) {
  const scale = log ? Math.log10 : (value) => value;
  const known = values.filter((value) => value !== null).map(scale).filter(Number.isFinite);
  let [low, high] = known.length ? [Math.min(...known), Math.max(...known)] : [0, 1];
  const pad = Math.max(margin * (high - low), (least - (high - low)) / 2) || (high > low ? 0 : 0.5);
  [low, high] = [low - pad, high + pad];
  const share = (value) => (scale(value) - low) / (high - low);
  const empty = known.length === 0;
  return { label, low, high, log, empty, share: reversed ? (value) => 1 - share(value) : share };
}

function ticks({ low, high, log, empty }, most) {
  if (empty) return [];
  if (log && high - low > 0.7) {
    const factors = high - low > 3 ? [1] : high - low > 1.6 ? [1, 3] : [1, 2, 5];
    const values = [];
    for (let power = Math.floor(low); power <= high; power++) {
      values.push(...factors.map((factor) => factor * 10 ** power));
    }
    return values.filter((value) => Math.log10(value) >= low && Math.log10(value) <= high);
  }
  if (log) [low, high] = [10 ** low, 10 ** high];
  const rough = (high - low) / most;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

const tickText = (value, digits = 8) => String(+value.toPrecision(digits)).replace("-", "−");

class Plot {
  constructor(canvas, x, y, rightMargin = 8) {
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    const ratio = Math.max(2, window.devicePixelRatio);
    Object.assign(canvas, { width: width * ratio, height: height * ratio });
    canvas.setAttribute("role", "img");
    canvas.setAttribute("aria-label", `${y.label} against ${x.label}`);
    const [left, top, right, bottom] = [62, 8, width - rightMargin, height - 36];
    const pen = canvas.getContext("2d");
    Object.assign(this, { pen, left, top, right, bottom });
    this.x = (value) => left + x.share(value) * (right - left);
    this.y = (value) => bottom - y.share(value) * (bottom - top);

    pen.scale(ratio, ratio);
    pen.font = "11px system-ui, sans-serif";
    pen.textBaseline = "middle";
    for (const tick of ticks(x, Math.max(4, (right - left) / 55))) {
      this.line(this.x(tick), bottom, this.x(tick), bottom + 4);
      // A label at the very end moves inwards, or the canvas would clip it.
      const last = width - pen.measureText(tickText(tick)).width / 2 - 1;
      this.text(tickText(tick), Math.min(this.x(tick), last), bottom + 12);
    }
    for (const tick of ticks(y, (bottom - top) / 24)) {
      this.line(left - 4, this.y(tick), left, this.y(tick));
      this.text(tickText(tick), left - 6, this.y(tick), "right");
    }
    pen.strokeRect(left, top, right - left, bottom - top);
    this.text(x.label, (left + right) / 2, bottom + 28);
    this.upright(y.label, 8);
    if (x.empty || y.empty) this.text("no values", (left + right) / 2, (top + bottom) / 2);
  }

  text(words, x, y, textAlign = "center") {
    Object.assign(this.pen, { fillStyle: "#39424c", textAlign }).fillText(words, x, y);
  }

  upright(words, x) {
    this.pen.save();
    this.pen.translate(x, (this.top + this.bottom) / 2);
    this.pen.rotate(-Math.PI / 2);
    this.text(words, 0, 0);
    this.pen.restore();
  }

  line(x0, y0, x1, y1, dashes = []) {
    const pen = Object.assign(this.pen, { strokeStyle: "#6b747e", lineWidth: 0.8 });
    pen.setLineDash(dashes);
    pen.beginPath();
    pen.moveTo(x0, y0);
    pen.lineTo(x1, y1);
    pen.stroke();
    pen.setLineDash([]);
  }

  dots(xs, ys, fill) {
    const radius = xs.length > 500 ? 1.5 : 2.6;
    xs.forEach((x, i) => {
      const paint = typeof fill === "function" ? fill(i) : fill;
      if (x === null || ys[i] === null || !paint) return;
      this.pen.fillStyle = paint;
      this.pen.beginPath();
      this.pen.arc(this.x(x), this.y(ys[i]), radius, 0, 2 * Math.PI);
      this.pen.fill();
    });
  }

  // The least and greatest value of each bin, across the whole width; neighbours are joined.
  envelope(packed, fill) {
    const values = unpack(packed);
    const bins = values.length / 2;
    const edge = (bin) => this.left + Math.round((2 * bin * (this.right - this.left)) / bins) / 2;
    this.pen.fillStyle = fill;
    for (let bin = 0; bin < bins; bin++) {
      if (values[bin] === null) continue;
      const before = bin > 0 && values[bin - 1] !== null ? bin - 1 : bin;
      const top = this.y(Math.max(values[bins + bin], values[before]));
      const bottom = this.y(Math.min(values[bin], values[bins + before]));
      const width = Math.max(edge(bin + 1) - edge(bin), 0.5);
      this.pen.fillRect(edge(bin), top - 0.5, width, bottom - top + 1);
    }
  }

  colourBar(low, high, label, paint) {
    const height = this.bottom - this.top;
    for (let row = 0; row < height; row++) {
      this.pen.fillStyle = paint(high + ((low - high) * row) / height);
      this.pen.fillRect(this.right + 6, this.top + row, 8, 1.2);
    }
    this.text(tickText(high, 2), this.right + 17, this.top + 4, "left");
    this.text(tickText(low, 2), this.right + 17, this.bottom - 4, "left");
    this.upright(label, this.right + 24);
  }
}

// Blue at -1, grey at 0, red at 1.
function coolToWarm(share) {
  const end = share < 0 ? [33, 80, 180] : [190, 30, 40];
  return `rgb(${end.map((value) => Math.round(205 + (value - 205) * Math.abs(share)))})`;
}
