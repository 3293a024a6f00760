// The camera with paths on it, the car across the road, the built-in track's map, and strip charts.

// As in clonedrive_core/recording/camera.py and clonedrive_core/car/vehicle.py.
const FRAME_WIDTH_PX = 320;
const FOCAL_PX = 138.6;
const HORIZON_ROW = 60.6;
const CAMERA_HEIGHT_M = 1.25;
const WHEELBASE_M = 2.87;
const GRIP = 1.03;
const AXLE_TO_CAMERA_M = 2.6;
const HALF_CAR_WIDTH_M = 0.9;
export const FULL_LOCK_DEG = 25;
export const CHART_SECONDS = 30;
const GAP_S = 1;
const AXIS_PX = 30;
const ROAD_STRIP_M = 14;
const USUAL_HALF_WIDTH_M = 4.8;

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(name);

// `paths` are pairs of a steering and a colour's name. The first is the car's own, and is filled.
export async function drawCamera(canvas, jpeg, paths) {
  const image = await createImageBitmap(jpeg);
  const pen = canvas.getContext("2d");
  pen.drawImage(image, 0, 0, canvas.width, canvas.height);
  image.close();
  paths.forEach(([steering, name], index) => {
    if (steering === null) return;
    pen.beginPath();
    const outline = [...edge(steering, -1), ...edge(steering, 1).reverse()];
    for (const point of outline) pen.lineTo(...point.map((px) => (px * canvas.width) / FRAME_WIDTH_PX));
    pen.fillStyle = `${colour(name)}40`;
    pen.strokeStyle = colour(name);
    pen.lineWidth = 2;
    pen.setLineDash(index ? [8, 6] : []);
    if (!index) pen.fill();
    pen.stroke();
  });
}

function edge(steering, side) {
  const curvature = (GRIP * Math.tan((steering * FULL_LOCK_DEG * Math.PI) / 180)) / WHEELBASE_M;
  return Array.from({ length: 24 }, (_, step) => {
    const aheadM = 2.4 + step * 0.45;
    const rightM = (curvature * (AXLE_TO_CAMERA_M + aheadM) ** 2) / 2 + side * HALF_CAR_WIDTH_M;
    return [FRAME_WIDTH_PX / 2 + (FOCAL_PX * rightM) / aheadM, HORIZON_ROW + (FOCAL_PX * CAMERA_HEIGHT_M) / aheadM];
  });
}

// It clears the canvas, and gives a pen that draws in the page's own pixels.
function sharpPen(canvas) {
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  return pen;
}

// The road from above. With no position, it has no car.
export function drawRoad(canvas, position, colourName) {
  const pen = sharpPen(canvas);
  const height = canvas.clientHeight;
  const scale = canvas.clientWidth / ROAD_STRIP_M;
  const halfWidth = scale * (position?.half_width_m ?? USUAL_HALF_WIDTH_M);
  pen.translate(canvas.clientWidth / 2, height / 2);
  Object.assign(pen, { fillStyle: colour("--line") }).fillRect(-halfWidth, -height / 2, 2 * halfWidth, height);
  pen.fillStyle = colour("--dim");
  for (const side of [-1, 1]) pen.fillRect(side * halfWidth - 1, -height / 2, 2, height);
  pen.fillRect(-0.5, -height / 4, 1, height / 2);
  if (!position) return;
  pen.translate(scale * position.offset_m, 0);
  pen.rotate(position.heading_rad);
  pen.roundRect(-scale * HALF_CAR_WIDTH_M, -0.4 * height, 2 * scale * HALF_CAR_WIDTH_M, 0.8 * height, [8, 8, 2, 2]);
  Object.assign(pen, { fillStyle: colour(colourName) }).fill();
}

// Points are [x, y] in metres. The last of `spots` is the car, and the others are its departures.
export function drawMap(canvas, road, spots) {
  const pen = canvas.getContext("2d");
  const sizes = [canvas.width, canvas.height];
  const ends = [0, 1].map((axis) => [Math.min, Math.max].map((end) => end(...road.map((point) => point[axis]))));
  const scale = Math.min(...ends.map(([low, high], axis) => (sizes[axis] - 24) / (high - low)));
  const pixel = (point) => point.map((m, axis) => sizes[axis] / 2 + (m - (ends[axis][0] + ends[axis][1]) / 2) * scale);
  pen.reset();
  for (const point of road) pen.lineTo(...pixel(point));
  Object.assign(pen, { strokeStyle: colour("--dim"), lineWidth: 5, lineJoin: "round" }).stroke();
  spots.forEach((spot, index) => {
    const isCar = index === spots.length - 1;
    pen.beginPath();
    pen.arc(...pixel(spot), isCar ? 10 : 7, 0, 2 * Math.PI);
    Object.assign(pen, { fillStyle: colour(isCar ? "--good" : "--bad") }).fill();
  });
}

// Rules a chart at each level, the lowest first. It gives the function from a value to its height.
function drawLevels(pen, levels) {
  const { clientWidth, clientHeight } = pen.canvas;
  const y = (value) => clientHeight - 8 - ((value - levels[0]) / (levels.at(-1) - levels[0])) * (clientHeight - 16);
  pen.font = "12px system-ui, sans-serif";
  for (const level of new Set(levels)) {
    Object.assign(pen, { fillStyle: colour("--line") }).fillRect(AXIS_PX, y(level), clientWidth, 1);
    Object.assign(pen, { fillStyle: colour("--dim") }).fillText(level, 0, y(level) + 4);
  }
  return y;
}

// `curves` are pairs of values, null where unknown, and a colour's name. The event is at time 0.
export function drawCurves(canvas, timesS, curves, cursorAt, step) {
  const pen = sharpPen(canvas);
  const known = curves.flatMap(([values]) => values).filter((value) => value !== null);
  const y = drawLevels(pen, [step * Math.floor(Math.min(0, ...known) / step), 0, step * Math.ceil(Math.max(step, ...known) / step)]);
  const x = (timeS) => AXIS_PX + ((timeS - timesS[0]) / (timesS.at(-1) - timesS[0] || 1)) * (canvas.clientWidth - AXIS_PX - 2);
  for (const [timeS, name] of [[0, "--bad"], [timesS[cursorAt], "--text"]]) {
    Object.assign(pen, { fillStyle: colour(name) }).fillRect(x(timeS), 0, 1, canvas.clientHeight);
  }
  for (const [values, name] of curves) {
    pen.beginPath();
    values.forEach((value, at) => value !== null && pen[values[at - 1] === null ? "moveTo" : "lineTo"](x(timesS[at]), y(value)));
    Object.assign(pen, { strokeStyle: colour(name), lineWidth: 2 }).stroke();
  }
}

export class StripChart {
  // `keys` name the two values of a point that it shows.
  constructor(canvas, keys, leastTop) {
    Object.assign(this, { canvas, keys, leastTop });
  }

  draw(points, nowS) {
    const { canvas } = this;
    const width = canvas.clientWidth;
    const pen = sharpPen(canvas);

    const highest = Math.max(this.leastTop, ...points.flatMap((point) => this.keys.map((key) => point[key])));
    const top = Math.ceil(highest / this.leastTop) * this.leastTop;
    const x = (timeS) => width - ((nowS - timeS) / CHART_SECONDS) * (width - AXIS_PX);
    const y = drawLevels(pen, [0, top / 2, top]);
    for (const [series, name] of [[1, "--second"], [0, "--first"]]) {
      pen.beginPath();
      points.forEach((point, index) => {
        const joins = point.time_s - points[index - 1]?.time_s < GAP_S;
        pen[joins ? "lineTo" : "moveTo"](x(point.time_s), y(point[this.keys[series]]));
      });
      pen.strokeStyle = colour(name);
      pen.lineWidth = series ? 1 : 2;
      pen.stroke();
    }
  }
}
