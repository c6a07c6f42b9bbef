// The cortical surface, shaded pixel by pixel: it needs no WebGL, which remote desktops often lack.
class Cortex {
  constructor({ vertices, triangles }) {
    this.points = Float32Array.from(unpacked(vertices, Int16Array), (hundredths) => hundredths / 100);
    this.triangles = unpacked(triangles, Uint16Array);
    this.normals = new Float32Array(this.points.length);
    const { points, normals } = this;
    for (let at = 0; at < this.triangles.length; at += 3) {
      const a = 3 * this.triangles[at], b = 3 * this.triangles[at + 1], c = 3 * this.triangles[at + 2];
      for (let axis = 0; axis < 3; axis++) {
        const i = (axis + 1) % 3, j = (axis + 2) % 3;
        const part = (points[b + i] - points[a + i]) * (points[c + j] - points[a + j]) - (points[b + j] - points[a + j]) * (points[c + i] - points[a + i]);
        normals[a + axis] += part;
        normals[b + axis] += part;
        normals[c + axis] += part;
      }
    }
  }

  // `project` gives a point's x, y and nearness in CSS pixels; `light` is a unit vector.
  picture(width, height, ratio, project, light) {
    const { points, normals, triangles } = this, count = points.length / 3;
    const [xs, ys, zs, shades] = [0, 1, 2, 3].map(() => new Float32Array(count));
    for (let at = 0; at < count; at++) {
      const place = project(points[3 * at], points[3 * at + 1], points[3 * at + 2]);
      const nx = normals[3 * at], ny = normals[3 * at + 1], nz = normals[3 * at + 2];
      xs[at] = ratio * place[0];
      ys[at] = ratio * place[1];
      zs[at] = place[2];
      shades[at] = 188 + 58 * Math.max(0, (nx * light[0] + ny * light[1] + nz * light[2]) / Math.sqrt(nx * nx + ny * ny + nz * nz));
    }
    const image = new ImageData(Math.round(ratio * width), Math.round(ratio * height)), pixels = image.data;
    const nearest = new Float32Array(image.width * image.height).fill(-Infinity), right = image.width - 1, bottom = image.height - 1;
    for (let at = 0; at < triangles.length; at += 3) {
      const a = triangles[at], b = triangles[at + 1], c = triangles[at + 2];
      const area = (xs[b] - xs[a]) * (ys[c] - ys[a]) - (xs[c] - xs[a]) * (ys[b] - ys[a]);
      if (area >= 0) continue;  // it faces away
      const x0 = Math.max(0, Math.ceil(Math.min(xs[a], xs[b], xs[c]))), x1 = Math.min(right, Math.max(xs[a], xs[b], xs[c]));
      const y1 = Math.min(bottom, Math.max(ys[a], ys[b], ys[c]));
      for (let y = Math.max(0, Math.ceil(Math.min(ys[a], ys[b], ys[c]))); y <= y1; y++) {
        for (let x = x0; x <= x1; x++) {
          const u = ((xs[b] - x) * (ys[c] - y) - (xs[c] - x) * (ys[b] - y)) / area;
          const v = ((xs[c] - x) * (ys[a] - y) - (xs[a] - x) * (ys[c] - y)) / area, w = 1 - u - v;
          const pixel = y * image.width + x, z = u * zs[a] + v * zs[b] + w * zs[c];
          if (u < -1e-4 || v < -1e-4 || w < -1e-4 || z <= nearest[pixel]) continue;
          nearest[pixel] = z;
          pixels[4 * pixel] = pixels[4 * pixel + 1] = pixels[4 * pixel + 2] = u * shades[a] + v * shades[b] + w * shades[c];
          pixels[4 * pixel + 3] = 255;
        }
      }
    }
    const canvas = Object.assign(document.createElement("canvas"), { width: image.width, height: image.height });
    canvas.getContext("2d").putImageData(image, 0, 0);
    return canvas;
  }
}
