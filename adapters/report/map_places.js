// The two kinds of places. Each can paint itself, find the place at a point, and trace one place's outline.
// Positions are in steps east and south of the map's corner, and a View turns them into pixels.

const BORDER = "#66707a";

class Polygons {
  static async unpack(outlines, outlined = false) {
    const arrays = await Promise.all([outlines.rings, outlines.vertices, outlines.x, outlines.y].map(unpackIntegers));
    return new Polygons(...arrays, outlined);
  }

  constructor(rings, vertices, x, y, outlined) {
    const starts = (counts) => {
      const sums = new Int32Array(counts.length + 1);
      counts.forEach((count, i) => (sums[i + 1] = sums[i] + count));
      return sums;
    };
    Object.assign(this, { x, y, outlined, count: rings.length, firstRing: starts(rings), firstVertex: starts(vertices) });
    this.boxes = new Float64Array(4 * this.count);
    for (let i = 0; i < this.count; i++) {
      let [left, top, right, bottom] = [Infinity, Infinity, -Infinity, -Infinity];
      for (let k = this.firstVertex[this.firstRing[i]]; k < this.firstVertex[this.firstRing[i + 1]]; k++) {
        left = Math.min(left, x[k]);
        top = Math.min(top, y[k]);
        right = Math.max(right, x[k]);
        bottom = Math.max(bottom, y[k]);
      }
      this.boxes.set([left, top, right, bottom], 4 * i);
    }
    // Large areas go first, so that one which lies within another can be seen and read.
    const { boxes } = this;
    const sizes = Float64Array.from(rings, (_, i) => (boxes[4 * i + 2] - boxes[4 * i]) * (boxes[4 * i + 3] - boxes[4 * i + 1]));
    this.order = Int32Array.from(rings, (_, i) => i).sort((a, b) => sizes[b] - sizes[a] || a - b);
  }

  trace(context, view, index) {
    for (let ring = this.firstRing[index]; ring < this.firstRing[index + 1]; ring++) {
      const [first, end] = [this.firstVertex[ring], this.firstVertex[ring + 1]];
      context.moveTo(view.left(this.x[first]), view.top(this.y[first]));
      for (let k = first + 1; k < end; k++) context.lineTo(view.left(this.x[k]), view.top(this.y[k]));
    }
  }

  contains(index, x, y) {
    const box = 4 * index;
    if (x < this.boxes[box] || y < this.boxes[box + 1] || x > this.boxes[box + 2] || y > this.boxes[box + 3]) return false;
    let inside = false;
    for (let ring = this.firstRing[index]; ring < this.firstRing[index + 1]; ring++) {
      for (let k = this.firstVertex[ring] + 1; k < this.firstVertex[ring + 1]; k++) {
        const [x0, y0, x1, y1] = [this.x[k - 1], this.y[k - 1], this.x[k], this.y[k]];
        if (y0 > y !== y1 > y && x < x0 + ((y - y0) * (x1 - x0)) / (y1 - y0)) inside = !inside;
      }
    }
    return inside;
  }

  find(x, y) {
    return this.order.findLast((index) => this.contains(index, x, y)) ?? -1;
  }

  paint(context, view, classes, colours) {
    context.lineWidth = this.outlined ? 0.5 : 0.8; // in the fill's own colour, a line closes the seams
    context.strokeStyle = BORDER;
    let current = null;
    for (const index of this.order) {
      const box = 4 * index;
      const [left, top] = [view.left(this.boxes[box]), view.top(this.boxes[box + 1])];
      const [right, bottom] = [view.left(this.boxes[box + 2]), view.top(this.boxes[box + 3])];
      if (!(right >= 0 && bottom >= 0 && left <= view.width && top <= view.height)) continue;
      if (classes[index] !== current) {
        current = classes[index];
        context.fillStyle = colours.at(current);
        if (!this.outlined) context.strokeStyle = context.fillStyle;
      }
      if (right - left < 4 && bottom - top < 4) {
        context.fillRect(left - 0.4, top - 0.4, right - left + 0.8, bottom - top + 0.8);
      } else {
        context.beginPath();
        this.trace(context, view, index);
        context.fill("evenodd");
        context.stroke();
      }
    }
  }
}

class Cells {
  static async unpack(places, window) {
    return new Cells(places, await unpackIntegers(places.cells), window);
  }

  constructor({ shape: [rows, columns], corner, side }, cells, window) {
    Object.assign(this, { rows, columns, corner, side, cells, window });
    this.indices = new Int32Array(rows * columns).fill(-1);
    cells.forEach((cell, index) => (this.indices[cell] = index));
    this.image = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
  }

  trace(context, view, index) {
    const [row, column] = [Math.floor(this.cells[index] / this.columns), this.cells[index] % this.columns];
    const side = this.side * view.scale;
    context.rect(view.left(this.corner[0]) + column * side, view.top(this.corner[1]) + row * side, side, side);
  }

  find(x, y) {
    const [column, row] = [Math.floor((x - this.corner[0]) / this.side), Math.floor((y - this.corner[1]) / this.side)];
    if (column < 0 || row < 0 || column >= this.columns || row >= this.rows) return -1;
    return this.window && this.window.find(x, y) < 0 ? -1 : this.indices[row * this.columns + column];
  }

  // One pixel for each cell is coloured once, so that panning costs the same for any number of cells.
  paint(context, view, classes, colours) {
    if (classes !== this.painted) {
      const bytes = colours.map((hex) => [...[1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16)), 255]);
      const pixels = new ImageData(this.columns, this.rows);
      this.cells.forEach((cell, index) => pixels.data.set(bytes.at(classes[index]), 4 * cell));
      this.image.getContext("2d").putImageData(pixels, 0, 0);
      this.painted = classes;
    }
    context.save();
    if (this.window) {
      context.beginPath();
      this.window.trace(context, view, 0);
      context.clip("evenodd");
    }
    const side = this.side * view.scale;
    context.imageSmoothingEnabled = false;
    context.drawImage(this.image, view.left(this.corner[0]), view.top(this.corner[1]), this.columns * side, this.rows * side);
    context.restore();
  }
}
