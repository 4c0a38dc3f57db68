// Corrects three faults in the bindings that ComponentizeJS 0.23 generates. This is not a module: componentize.js
// pastes it into those bindings, whose variables it changes. Check each fault again when the tool's version changes.

/* global $realloc: writable, defineBuiltinModule: writable, export_handler_0_1_0$call: writable */

// 1. They copy each import's arguments into memory that is freed only when the request ends, so a streamed response
// would have to fit in memory after all. The host has read the arguments when an import returns, so here all the
// imports of a request take turns with one block.
{
  const allocate = $realloc;
  let isInImport = false;
  let block = { start: 0, size: 0 };
  let used = 0;

  $realloc = (old, oldSize, alignment, size) => {
    if (!isInImport) {
      return allocate(old, oldSize, alignment, size);
    }
    if (used + size >= block.size) {
      // Doubling keeps the blocks that are left behind smaller, all together, than the new one.
      const blockSize = Math.max(size + 4096, 2 * block.size);
      block = { start: allocate(0, 0, 8, blockSize), size: blockSize };
      used = 0;
    }
    const pointer = block.start + used;
    used += Math.ceil(size / 8) * 8;
    return pointer;
  };

  const define = defineBuiltinModule;
  defineBuiltinModule = (name, functions) => {
    for (const [key, call] of Object.entries(functions)) {
      functions[key] = (...args) => {
        isInImport = true;
        try {
          return call(...args);
        } finally {
          isInImport = false;
          used = 0;
        }
      };
    }
    define(name, functions);
  };

  const answer = export_handler_0_1_0$call;
  export_handler_0_1_0$call = (request, response) => {
    // The engine has freed the last request's block.
    block = { start: 0, size: 0 };
    return answer(request, response);
  };
}

// 2. The engine aborts on a negative `s64` argument. The `u64` with the same bits reaches the host as that `s64`.
globalThis.toInt64 = (/** @type {bigint | number} */ value) => BigInt.asUintN(64, BigInt(value));

// 3. They drop U+FEFF from the start of a string, so a key or a column would not read back as it was stored.
// eslint-disable-next-line no-global-assign -- it is a variable of the bindings, and not the app's global
TextDecoder = class extends TextDecoder {
  constructor() {
    super("utf-8", { ignoreBOM: true });
  }
};
