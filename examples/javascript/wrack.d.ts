// The parts of Wrack's interfaces that app.js uses, as componentize-js presents them.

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
    body: Uint8Array;
  }

  export interface Response {
    status: number;
    headers: Headers;
    body: Uint8Array;
  }
}

declare module "wrack:http/kv@0.1.0" {
  export function increment(store: string | undefined, key: string, by: bigint, ttl: bigint | undefined): bigint;
}
