// The interactive map, which takes the place of the report's first map on a screen.

const INK = "#22272e";
const SLOW_PAINT_MS = 40;
const SETTLE_MS = 150;

class Explorer {
  static async start(picture) {
    const data = JSON.parse(document.getElementById("explorer-data").textContent);
    const window = data.window && (await Polygons.unpack(data.window));
    const explorer = new Explorer(data, window, await unpackGraticule(data.graticule, data.size));
    await explorer.choose();
    picture.before(explorer.root); // not sooner, so that a browser which fails keeps the picture
    new ResizeObserver(() => explorer.resize()).observe(explorer.find(".stage"));
  }

  constructor(data, window, degrees) {
    const root = document.importNode(document.getElementById("explorer").content.firstElementChild, true);
    Object.assign(this, { data, window, degrees, root, view: new View(data.size), unpacked: new Map() });
    this.choices = data.tables.flatMap((table) => table.layers.map((layer, index) => ({ table, layer, index })));
    const [layers, parts, { view }] = [this.find(".layer"), this.find(".part"), this];
    layers.append(...this.choices.map(({ layer }) => new Option(layer.name)));
    for (const select of [layers, parts]) select.addEventListener("change", () => this.choose());
    const turn = (by) => {
      parts.selectedIndex = (parts.selectedIndex + by + parts.length) % parts.length;
      this.choose();
    };
    const buttons = {
      ".previous": () => turn(-1),
      ".next": () => turn(1),
      ".in": () => view.zoomBy(2),
      ".out": () => view.zoomBy(0.5),
      ".whole": () => view.reset(),
    };
    for (const [name, act] of Object.entries(buttons)) {
      this.find(name).addEventListener("click", () => {
        act();
        this.moved();
      });
    }
    steer(this.find(".fills"), view, {
      moved: () => this.moved(),
      point: (place) => this.read({ pointed: place }),
      pick: (place) => this.read({ picked: place, pointed: null }),
    });
  }

  find(selector) {
    return this.root.querySelector(selector);
  }

  // Unpacks the chosen layer and part. A period keeps its turn from one layer to the next.
  async choose() {
    const { table, layer, index } = this.choices[this.find(".layer").selectedIndex];
    const select = this.find(".part");
    if (table !== this.listed) {
      const before = select.selectedOptions[0]?.textContent;
      select.replaceChildren(...table.parts.map(({ name }) => new Option(name)));
      select.selectedIndex = Math.max(table.parts.findIndex(({ name }) => name === before), 0);
      this.listed = table;
    }
    const part = table.parts[select.selectedIndex];
    const request = (this.request = {});
    this.root.setAttribute("aria-busy", "true");
    const [places, classes, ...values] = await Promise.all([
      this.places(table.places),
      unpackIntegers(part.classes[index]),
      ...part.values.map(unpackNumbers),
    ]);
    if (request !== this.request) return; // a later choice has overtaken this one
    const colours = [...layer.colours, this.data.noValue]; // the class of a missing value is −1
    this.shown = { ...places, table, index, classes, values, colours };
    for (const each of this.root.querySelectorAll(".parts")) each.hidden = !part.name;
    for (const each of this.root.querySelectorAll(".parts button")) each.disabled = table.parts.length < 2;
    this.find(".parts span").textContent = table.partName;
    this.find(".note").textContent = table.note;
    showLegend(this.find(".legend"), layer, colours, classes.includes(-1));
    this.paint();
    this.read({});
    this.root.setAttribute("aria-busy", "false");
  }

  async places(number) {
    if (!this.unpacked.has(number)) {
      const packed = this.data.places[number];
      this.unpacked.set(number, {
        noun: packed.noun,
        names: packed.names ?? (await unpackIntegers(packed.ids)),
        shapes: await (packed.cells ? Cells.unpack(packed, this.window) : Polygons.unpack(packed.outlines, packed.outlined)),
      });
    }
    return this.unpacked.get(number);
  }

  resize() {
    const { width, height } = this.find(".stage").getBoundingClientRect();
    if (!width || !height) return; // hidden, as in print
    this.view.resize(width, height);
    for (const canvas of this.root.querySelectorAll("canvas")) {
      Object.assign(canvas, { width: Math.round(width * devicePixelRatio), height: Math.round(height * devicePixelRatio) });
    }
    this.paint();
  }

  blank(selector) {
    const canvas = this.find(selector);
    const context = canvas.getContext("2d");
    context.setTransform(canvas.width / this.view.width, 0, 0, canvas.height / this.view.height, 0, 0);
    context.clearRect(0, 0, this.view.width, this.view.height);
    context.lineJoin = "round";
    return context;
  }

  // While a map that is slow to paint is moving, its last picture is stretched into place.
  moved() {
    this.frame ||= requestAnimationFrame(() => {
      this.frame = 0;
      if (!this.last) return this.paint();
      const { view, last } = this;
      const ratio = view.scale / last.scale;
      const context = this.blank(".fills");
      context.drawImage(last.image, view.left(last.corner[0]), view.top(last.corner[1]), view.width * ratio, view.height * ratio);
      this.decorate();
      clearTimeout(this.settling);
      this.settling = setTimeout(() => this.paint(), SETTLE_MS);
    });
  }

  paint() {
    const { view, shown } = this;
    if (!view.width) return;
    clearTimeout(this.settling);
    const [started, context] = [performance.now(), this.blank(".fills")];
    shown.shapes.paint(context, view, shown.classes, shown.colours);
    if (this.window) {
      context.beginPath();
      this.window.trace(context, view, 0);
      Object.assign(context, { strokeStyle: INK, lineWidth: 1.2 }).stroke();
    }
    this.last = null;
    if (performance.now() - started > SLOW_PAINT_MS) {
      const { width, height } = context.canvas;
      const image = Object.assign(document.createElement("canvas"), { width, height });
      image.getContext("2d").drawImage(context.canvas, 0, 0);
      this.last = { image, scale: view.scale, corner: view.place(0, 0) };
    }
    this.decorate();
  }

  // Draws what lies over the colours: the outlines of the places being read, and the numbered places.
  decorate() {
    const { view, shown } = this;
    if (!view.width) return;
    const context = this.blank(".overlay");
    context.beginPath();
    for (const place of [this.picked, this.pointed]) {
      const index = place ? shown.shapes.find(...place) : -1;
      if (index >= 0) shown.shapes.trace(context, view, index);
    }
    Object.assign(context, { strokeStyle: "#fff", lineWidth: 4, lineCap: "round" }).stroke();
    Object.assign(context, { strokeStyle: INK, lineWidth: 2 }).stroke();
    Object.assign(context, { lineWidth: 1, font: "bold 11px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
    this.data.marks.forEach(([x, y], rank) => {
      const [left, top] = [view.left(x), view.top(y)];
      context.beginPath();
      context.moveTo(left, top);
      context.lineTo(left + 16, top - 16);
      context.stroke();
      for (const [offset, radius] of [[0, 2], [16, 8]]) {
        context.beginPath();
        context.arc(left + offset, top - offset, radius, 0, 2 * Math.PI);
        Object.assign(context, { fillStyle: "#fff" }).fill();
        context.stroke();
      }
      Object.assign(context, { fillStyle: INK }).fillText(rank + 1, left + 16, top - 15.5);
    });
    showScale(this.find(".scale"), this.data.km / view.scale);
    this.find(".out").disabled = view.zoom === 1;
    this.find(".in").disabled = view.zoom === MOST_ZOOM;
    // On the whole map one finger scrolls the page, which a map as wide as a phone would otherwise trap.
    this.find(".fills").style.touchAction = view.zoom === 1 ? "pan-y" : "none";
  }

  // Reads out the place under the pointer, or else the one that was clicked.
  read(change) {
    Object.assign(this, change);
    const { shapes, noun, names, table, values } = this.shown;
    const place = [this.pointed, this.picked].find((each) => each && shapes.find(...each) >= 0);
    if (place) {
      const [index, { origin, step }] = [shapes.find(...place), this.data];
      const position = positionText([origin[0] + place[0] * step, origin[1] - place[1] * step], this.degrees(...place));
      const rows = table.fields.map((field, k) => [field.label, valueText(values[k](index), field), k === this.shown.index]);
      showReadout(this.find(".readout"), `${noun} ${names[index]}`, position, rows);
    } else {
      showReadout(this.find(".readout"), "", "Point at the map, or tap it, to read its values.");
    }
    this.decorate();
  }
}

if (typeof DecompressionStream !== "undefined") Explorer.start(document.querySelector("img.map"));
