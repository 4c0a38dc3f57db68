// The types of the module `wrack`, which Wrack's build provides. No call returns a promise: each waits for the host.

declare module "wrack" {
  /** A statement's parameter. A plain object or an array is sent as JSON. */
  export type Parameter = null | boolean | number | bigint | string | Date | Uint8Array | object;

  /** One of the databases in the handler's `databases` grant. Write each parameter as `?`. */
  export class Database {
    constructor(name: string);

    /** Every row, as an object with a property for each column. Nothing checks that the rows fit `Row`. */
    all<Row = Record<string, unknown>>(statement: string, ...parameters: Parameter[]): Row[];

    /** The first row, if there is one. */
    first<Row = Record<string, unknown>>(statement: string, ...parameters: Parameter[]): Row | undefined;

    /** Returns how many rows the statement inserted, updated or deleted. */
    execute(statement: string, ...parameters: Parameter[]): number;

    /** Commits if `work` returns, and rolls back if it throws. It cannot be async. A nested one is a savepoint. */
    transaction<Result>(work: () => Result): Result;
  }

  export interface Expiry {
    /** How long to keep the value, in milliseconds. Without it, the value is kept for ever. */
    ttl?: number;
  }

  /** A key-value store. Each call is atomic. */
  export class Store {
    /** One of the handler's `shared_kv` stores, or without a name, its own, which `kv = true` grants. */
    constructor(name?: string);

    /** The value as text. */
    get(key: string): string | undefined;

    bytes(key: string): Uint8Array<ArrayBuffer> | undefined;

    /** The value, parsed as JSON. Nothing checks that it fits `Value`. */
    json<Value = unknown>(key: string): Value | undefined;

    set(key: string, value: string | Uint8Array, expiry?: Expiry): void;

    /** Returns whether the key was there. */
    delete(key: string): boolean;

    /** Adds `by`, or one, and returns the sum. An absent key counts as zero, and only then does the expiry apply. */
    increment(key: string, by?: number, expiry?: Expiry): number;

    /** Replaces the value only if it is `expected`, and returns whether it was. `undefined` stands for no value. */
    compareAndSwap(
      key: string,
      expected: string | Uint8Array | undefined,
      replacement: string | Uint8Array | undefined,
      expiry?: Expiry,
    ): boolean;

    /** The first 1,000 keys that start with `prefix`, in byte order. For the next ones, pass the last as `after`. */
    keys(prefix?: string, options?: { after?: string }): string[];
  }

  /**
   * Has the host POST `payload`, as JSON, to this handler's `path` until it answers 2xx. It needs `jobs = true`.
   * Returns the job's id, which that request has in its header `wrack-job`. `delay` is in milliseconds.
   */
  export function enqueue(path: string, payload?: unknown, options?: { delay?: number }): string;

  export type ErrorKind =
    | "denied"
    | "invalid"
    | "unavailable"
    | "failed"
    | "unique-violation"
    | "foreign-key-violation"
    | "not-null-violation"
    | "check-violation"
    | "contention"
    | "too-large";

  /** What a call throws if the host or the database refuses it, or cannot do it. */
  export class HostError extends Error {
    readonly kind: ErrorKind;
    /** The columns of a violated constraint, where the database names them. */
    readonly columns: string[];
  }
}
