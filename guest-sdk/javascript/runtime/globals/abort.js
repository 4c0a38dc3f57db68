// Corrects the engine's `AbortSignal`.

// The engine's own traps the instance, where it should throw.
AbortSignal.prototype.throwIfAborted = function () {
  if (this.aborted) {
    throw this.reason;
  }
};

// The engine's own insists on a reason.
AbortSignal.abort = (reason) => {
  const controller = new AbortController();
  controller.abort(reason);
  return controller.signal;
};

// The engine's own has a timer that outlasts the request.
AbortSignal.timeout = (delay) => {
  const controller = new AbortController();
  setTimeout(() => controller.abort(new DOMException(`timed out after ${delay} ms`, "TimeoutError")), delay);
  return controller.signal;
};
