// One of the Bokeh plots of plots.py: its data, its ranges, and word of the user's zoom.

const SETTLE_MS = 120;

// The reverse of server._packed.
function unpack(text) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  return new Float64Array(bytes.buffer);
}

export class Panel {
  static async embed(item) {
    const { roots } = await Bokeh.embed.embed_item(item);
    return new Panel(roots[0].model);
  }

  constructor(plot) {
    this.plot = plot;
    this.unitStarts = []; // the first time and the name of each unit
    this.range = this.whole = [plot.x_range.start, plot.x_range.end];
  }

  part(name) {
    return this.plot.document.get_model_by_name(name);
  }

  get isZoomed() {
    return this.range.some((end, i) => end !== this.whole[i]);
  }

  // Calls `zoomed` once the user has stopped moving the horizontal range.
  onZoom(zoomed) {
    const range = this.plot.x_range;
    const settle = () => {
      if (range.start === this.range[0] && range.end === this.range[1]) return;
      this.range = [range.start, range.end];
      zoomed();
    };
    range.change.connect(() => {
      clearTimeout(this.timer);
      this.timer = setTimeout(settle, SETTLE_MS);
    });
  }

  onClick(clicked) {
    this.plot.on_event("tap", ({ x }) => clicked(x));
  }

  // `whole` is what the reset tool returns to.
  setRange([start, end], whole = this.whole) {
    [this.range, this.whole] = [[start, end], whole];
    this.plot.x_range.setv({ start, end, reset_start: whole[0], reset_end: whole[1] });
  }

  label(x, y) {
    if (x) this.plot.below[0].axis_label = x;
    if (y) this.plot.left[0].axis_label = y;
  }

  // Takes those of `sources` that are its own.
  fill(sources) {
    for (const [name, columns] of Object.entries(sources)) {
      if (!this.part(name)) continue;
      const data = Object.fromEntries(Object.entries(columns).map(([key, text]) => [key, unpack(text)]));
      if (data.time) data.unit = Array.from(data.time, (time) => this.unitStarts.findLast(([start]) => start <= time)?.[1]);
      this.part(name).data = data;
      this.part(`${name}_entry`)?.setv({ visible: data.x.length > 0 });
      const size = data.x.length > 3000 ? 2 : data.x.length > 500 ? 3 : 4.5;
      this.part(`${name}_dots`)?.glyph.setv({ size: { value: size } });
    }
    this.fitHeight();
  }

  clear(...names) {
    for (const name of names) this.part(name).data = { x: [], y: [], time: [], unit: [] };
  }

  fitHeight() {
    let [low, high] = [Infinity, -Infinity];
    for (const { data_source } of this.plot.renderers.filter(({ visible }) => visible)) {
      for (const y of data_source.data.y) {
        if (y < low) low = y;
        if (y > high) high = y;
      }
    }
    if (low > high) [low, high] = [0, 1];
    const margin = 0.05 * (high - low) || 0.5;
    const [start, end] = [low - margin, high + margin];
    this.plot.y_range.setv({ start, end, reset_start: start, reset_end: end });
  }
}
