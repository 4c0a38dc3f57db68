// The modules that the build and the host give to the runtime. Those of the host follow the files in wit/.

declare module "wrack:app" {
  const app: {
    fetch(request: Request, env: Record<string, string>, context: object): unknown;
    routes?: unknown;
    router?: { match?(method: string, path: string): unknown };
  };
  export default app;
}

declare module "wrack:positions" {
  const positions: { files: (string | null)[]; lines: string };
  export default positions;
}

declare module "wasi:cli/environment@0.2.0" {
  export function getEnvironment(): [string, string][];
}

declare module "wrack:http/types@0.1.0" {
  export type Headers = [string, Uint8Array][];

  export interface Request {
    method: string;
    scheme: string;
    authority: string;
    mount: string;
    path: string;
    query: string;
    headers: Headers;
    captures: [string, string][];
    context: [string, string][];
    body: Uint8Array<ArrayBuffer>;
  }

  export interface Response {
    status: number;
    headers: Headers;
    body: Uint8Array;
  }
}

declare module "wrack:http/response-body@0.1.0" {
  export function start(status: number, headers: import("wrack:http/types@0.1.0").Headers): void;
  export function write(bytes: Uint8Array): void;
  export function finish(): void;
}

declare module "wrack:http/log@0.1.0" {
  export function log(level: "error" | "warn" | "info", message: string, fields: [string, string][]): void;
}

declare module "wrack:http/jobs@0.1.0" {
  export function enqueue(path: string, payload: string, delay: bigint): string;
}

declare module "wrack:http/kv@0.1.0" {
  type Store = string | undefined;
  type Value = Uint8Array | undefined;
  type Ttl = bigint | undefined;

  function get(store: Store, key: string): Uint8Array<ArrayBuffer> | undefined;
  function set(store: Store, key: string, value: Uint8Array, ttl: Ttl): void;
  function remove(store: Store, key: string): boolean;
  function increment(store: Store, key: string, by: bigint, ttl: Ttl): bigint;
  function compareAndSwap(store: Store, key: string, old: Value, replacement: Value, ttl: Ttl): boolean;
  function keys(store: Store, prefix: string, after: string | undefined): string[];
  export { get, set, remove as delete, increment, compareAndSwap, keys };
}

declare module "wrack:http/sql@0.1.0" {
  export type Value =
    | { tag: "null" }
    | { tag: "boolean"; val: boolean }
    | { tag: "integer" | "timestamp"; val: bigint }
    | { tag: "real"; val: number }
    | { tag: "text" | "json"; val: string }
    | { tag: "blob"; val: Uint8Array<ArrayBuffer> };

  export function query(
    database: string,
    statement: string,
    parameters: Value[],
  ): { columns: string[]; rows: Value[][]; changed: bigint };
  export function begin(database: string): void;
  export function commit(database: string): void;
  export function rollback(database: string): void;
}
