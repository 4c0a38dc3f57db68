// The module `wrack`, which ../wrack.d.ts describes.

export { HostError } from "./host.js";
export { enqueue } from "./jobs.js";
export { Store } from "./kv.js";
export { Database } from "./sql.js";
