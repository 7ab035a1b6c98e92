// The connection to the monitor. The page asks for each frame, and only after the last one has come.

const RETRY_MS = 1000;
const GIVE_UP_MS = 5000; // on an answer; a cable that was pulled closes no socket

/** A length, that many bytes of JSON, and the arrays that the JSON points to. */
function decode(buffer) {
  const length = new DataView(buffer).getUint32(0, true);
  const text = new TextDecoder().decode(new Uint8Array(buffer, 4, length));
  return JSON.parse(text, (_, value) => {
    if (typeof value?.$offset !== "number" || !Array.isArray(value.shape)) return value;
    const size = value.shape.reduce((product, side) => product * side, 1);
    const array = new (value.small ? Uint8Array : Float32Array)(buffer, 4 + length + value.$offset, size);
    return Object.assign(array, { shape: value.shape });
  });
}

/** One row of a two-dimensional array. */
export function row(array, index) {
  return array.subarray(index * array.shape[1], (index + 1) * array.shape[1]);
}

export class Link {
  #socket = null;
  #connecting = false;
  #triedAt = -Infinity;
  #askedAt = null;
  #onFrame;
  #onClose;

  /** `onFrame` gets a frame and the time that it was asked for: nothing in it is newer for certain. */
  constructor(onFrame, onClose) {
    this.#onFrame = onFrame;
    this.#onClose = onClose;
  }

  /** Send what `request` returns if a frame may be asked for. Otherwise look after the connection. */
  ask(request) {
    const now = performance.now();
    if (!this.#socket) {
      if (!this.#connecting && now - this.#triedAt > RETRY_MS) this.#connect();
    } else if (this.#askedAt === null) {
      this.#askedAt = now;
      this.#socket.send(JSON.stringify(request()));
    } else if (now - this.#askedAt > GIVE_UP_MS) {
      this.close();
    }
  }

  close() {
    if (!this.#socket) return;
    this.#socket.onopen = this.#socket.onmessage = this.#socket.onclose = null;
    this.#socket.close();
    this.#socket = null;
    this.#onClose();
  }

  async #connect() {
    this.#connecting = true;
    try {
      const answer = await fetch("./", { method: "HEAD", signal: AbortSignal.timeout(GIVE_UP_MS) });
      if (answer.status === 401) location.reload(); // the token has changed, and the page will ask for it
      if (answer.ok) this.#open();
    } catch {
      // The monitor is away. The page says so, and tries again.
    }
    this.#connecting = false;
    this.#triedAt = performance.now();
  }

  #open() {
    const socket = new WebSocket(new URL("live", location.href).href.replace(/^http/, "ws"));
    socket.binaryType = "arraybuffer";
    socket.onopen = () => (this.#askedAt = null);
    socket.onclose = () => this.close();
    socket.onmessage = ({ data }) => {
      const askedAt = this.#askedAt;
      this.#askedAt = null;
      this.#onFrame(decode(data), askedAt);
    };
    this.#socket = socket;
    this.#askedAt = performance.now();
  }
}
