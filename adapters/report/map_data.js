// Reads back what geostpp/formats/writers/explorer.py packs.

const MISSING = -(2 ** 31);
const LEAST_POWER = -30;

async function unpackIntegers(text) {
  const binary = atob(text);
  const packed = new Uint8Array(binary.length);
  for (let i = 0; i < packed.length; i++) packed[i] = binary.charCodeAt(i);
  const stream = new Response(packed).body.pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = bytes.length / 4;
  const values = new Int32Array(count);
  for (let i = 0, value = 0; i < count; i++) {
    const folded = bytes[i] | (bytes[count + i] << 8) | (bytes[2 * count + i] << 16) | (bytes[3 * count + i] << 24);
    values[i] = value = (value + ((folded >>> 1) ^ -(folded & 1))) | 0;
  }
  return values;
}

// Returns a function from a place's index to its value, or to null where it has none.
async function unpackNumbers({ whole, rounded }) {
  const codes = await unpackIntegers(whole ?? rounded);
  return (index) => {
    const code = codes[index];
    if (code === MISSING) return null;
    if (whole || code === 0) return code;
    const size = Math.abs(code);
    return Math.sign(code) * Number(`${1000 + (size % 9000)}e${Math.floor(size / 9000) + LEAST_POWER - 3}`);
  };
}

// Returns a function from a place on the map to its longitude and latitude, or to null off the map.
async function unpackGraticule(graticule, [width, height]) {
  if (!graticule) return () => null;
  const { side } = graticule;
  const lattices = await Promise.all([graticule.longitude, graticule.latitude].map(unpackIntegers));
  return (x, y) => {
    if (x < 0 || y < 0 || x >= width || y >= height) return null;
    const [u, v] = [(x / width) * (side - 1), (y / height) * (side - 1)];
    const [a, b, k] = [u % 1, v % 1, Math.floor(v) * side + Math.floor(u)];
    const along = (values, at) => (1 - a) * values[at] + a * values[at + 1];
    const [longitude, latitude] = lattices.map((each) => ((1 - b) * along(each, k) + b * along(each, k + side)) / 1e5);
    return [((longitude + 540) % 360) - 180, latitude];
  };
}
