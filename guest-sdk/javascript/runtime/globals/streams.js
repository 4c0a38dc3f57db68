// The parts of the Streams and Encoding standards that the engine lacks.

/** @this {ReadableStream} */
async function* values({ preventCancel = false } = {}) {
  const reader = this.getReader();
  try {
    for (let piece = await reader.read(); !piece.done; piece = await reader.read()) {
      yield piece.value;
    }
  } finally {
    // This does nothing to a stream that has ended.
    const cancelling = preventCancel ? undefined : reader.cancel();
    reader.releaseLock();
    await cancelling;
  }
}

/** @extends {TransformStream<string, Uint8Array>} */
export class TextEncoderStream extends TransformStream {
  encoding = "utf-8";

  constructor() {
    const encoder = new TextEncoder();
    // A piece may end between the two halves of a character.
    let half = "";
    super({
      transform(piece, controller) {
        const text = half + piece;
        half = /[\ud800-\udbff]/.test(text.slice(-1)) ? text.slice(-1) : "";
        enqueueUnlessEmpty(controller, encoder.encode(half ? text.slice(0, -1) : text));
      },
      flush: (controller) => enqueueUnlessEmpty(controller, encoder.encode(half)),
    });
  }
}

/** @extends {TransformStream<BufferSource, string>} */
export class TextDecoderStream extends TransformStream {
  /**
   * @param {string} [label]
   * @param {TextDecoderOptions} [options]
   */
  constructor(label = "utf-8", options = {}) {
    const decoder = new TextDecoder(label, options);
    super({
      transform: (piece, controller) => enqueueUnlessEmpty(controller, decoder.decode(piece, { stream: true })),
      flush: (controller) => enqueueUnlessEmpty(controller, decoder.decode()),
    });
    this.encoding = decoder.encoding;
  }
}

/**
 * @template {{ length: number }} T
 * @param {TransformStreamDefaultController<T>} controller
 * @param {T} piece
 */
function enqueueUnlessEmpty(controller, piece) {
  if (piece.length > 0) {
    controller.enqueue(piece);
  }
}

Object.assign(ReadableStream.prototype, { values, [Symbol.asyncIterator]: values });
Object.assign(globalThis, { TextEncoderStream, TextDecoderStream });
