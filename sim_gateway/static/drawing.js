// The camera with the car's path on it, and strip charts.

// As in recording/camera.py and recording/vehicle.py.
const FRAME_WIDTH_PX = 320, FOCAL_PX = 138.6, HORIZON_ROW = 60.6, CAMERA_HEIGHT_M = 1.25;
const WHEELBASE_M = 2.87, GRIP = 0.85, HALF_CAR_WIDTH_M = 0.9;
export const FULL_LOCK_DEG = 25;
const CHART_SECONDS = 30;

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(name);

export async function drawCamera(canvas, jpegBase64, steering) {
  const image = new Image();
  image.src = `data:image/jpeg;base64,${jpegBase64}`;
  await image.decode();
  const pen = canvas.getContext("2d");
  pen.drawImage(image, 0, 0, canvas.width, canvas.height);

  const zoom = canvas.width / FRAME_WIDTH_PX;
  const curvature = (GRIP * Math.tan((steering * FULL_LOCK_DEG * Math.PI) / 180)) / WHEELBASE_M;
  const edge = (side) =>
    Array.from({ length: 24 }, (_, step) => {
      const aheadM = 2.4 + step * 0.45;
      const rightM = (curvature * aheadM ** 2) / 2 + side * HALF_CAR_WIDTH_M;
      const column = FRAME_WIDTH_PX / 2 + (FOCAL_PX * rightM) / aheadM;
      return [zoom * column, zoom * (HORIZON_ROW + (FOCAL_PX * CAMERA_HEIGHT_M) / aheadM)];
    });
  pen.beginPath();
  for (const point of [...edge(-1), ...edge(1).reverse()]) pen.lineTo(...point);
  pen.fillStyle = `${colour("--good")}40`;
  pen.strokeStyle = colour("--good");
  pen.lineWidth = 3;
  pen.fill();
  pen.stroke();
}

export class StripChart {
  #points = [];

  constructor(canvas, leastTop) {
    this.canvas = canvas;
    this.leastTop = leastTop;
  }

  // Two values, or none for a gap in the lines.
  add(...values) {
    const now = performance.now() / 1000;
    this.#points = [...this.#points.filter((p) => p.time > now - CHART_SECONDS), { time: now, values }];
    const { canvas } = this, width = canvas.clientWidth, height = canvas.clientHeight;
    canvas.width = width * devicePixelRatio;
    canvas.height = height * devicePixelRatio;
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);

    const highest = Math.max(this.leastTop, ...this.#points.flatMap((point) => point.values));
    const top = Math.ceil(highest / this.leastTop) * this.leastTop;
    const left = 30;
    const x = (time) => width - ((now - time) / CHART_SECONDS) * (width - left);
    const y = (value) => height - 8 - (value / top) * (height - 16);
    pen.font = "12px system-ui, sans-serif";
    for (const level of [0, top / 2, top]) {
      pen.fillStyle = colour("--line");
      pen.fillRect(left, y(level), width, 1);
      pen.fillStyle = colour("--dim");
      pen.fillText(level, 0, y(level) + 4);
    }
    for (const [series, name] of [[1, "--second"], [0, "--first"]]) {
      pen.beginPath();
      this.#points.forEach(({ time, values }, index) => {
        const joins = this.#points[index - 1]?.values.length;
        if (values.length) pen[joins ? "lineTo" : "moveTo"](x(time), y(values[series]));
      });
      pen.strokeStyle = colour(name);
      pen.lineWidth = series ? 1 : 2;
      pen.stroke();
    }
  }
}
