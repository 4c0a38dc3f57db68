// Has a `Request` remember its `redirect` option, which the engine's forgets.

/** @type {WeakMap<Request, RequestRedirect>} */
const modes = new WeakMap();

/**
 * @param {Request} request
 * @param {RequestRedirect | undefined} mode
 */
function withMode(request, mode) {
  modes.set(request, mode ?? "follow");
  return request;
}

Object.defineProperty(Request.prototype, "redirect", {
  configurable: true,
  get() {
    return modes.get(this);
  },
});

const { clone } = Request.prototype;
Request.prototype.clone = function () {
  return withMode(clone.call(this), this.redirect);
};

// A proxy and not a subclass, so that what the engine's `clone` makes is still an instance of it.
globalThis.Request = new Proxy(Request, {
  construct: (target, args, newTarget) =>
    withMode(Reflect.construct(target, args, newTarget), args[1]?.redirect ?? modes.get(args[0])),
});
