// SQL and the key-value store.

import { Hono } from "hono";
import { Database, HostError, Store } from "wrack";

export const data = new Hono();

const db = new Database("main");
const store = new Store();

data.post("/types", (c) => {
  db.execute("DELETE FROM things");
  const values = ["\ufeff'é", -(2n ** 63n), 0.5, true, new Uint8Array([0, 255]), new Date(-1), { a: [1] }];
  const changed = db.execute("INSERT INTO things VALUES (?, ?, ?, ?, ?, ?, ?)", ...values);
  const row = Object.values(db.first("SELECT * FROM things")!);
  const shown = row.map((value) => [Object(value).constructor.name, typeof value === "bigint" ? `${value}` : value]);
  return c.json({ changed, shown, none: db.first("SELECT 1 WHERE 1 = ?", 2) ?? null });
});

data.post("/transactions", (c) => {
  db.execute("DELETE FROM things");
  const insert = (name: string) => db.execute("INSERT INTO things (name) VALUES (?)", name);
  const inner = db.transaction(() => {
    insert("kept");
    return thrownBy(() => db.transaction(() => [insert("undone"), insert("kept")]));
  });
  const waiting = thrownBy(() => db.transaction(async () => insert("never")));
  return c.json({ inner, waiting, rows: db.all("SELECT name FROM things") });
});

data.post("/store", (c) => {
  store.keys("item:").forEach((key) => store.delete(key));
  store.set("item:text", "é", { ttl: 60_000 });
  store.set("item:bytes", new Uint8Array([0, 1, 255]).subarray(1));
  return c.json({
    text: store.get("item:text"),
    bytes: [...store.bytes("item:bytes")!],
    absent: store.get("item:absent") ?? null,
    sums: [store.increment("item:count"), store.increment("item:count", -3)],
    swaps: [store.compareAndSwap("item:json", undefined, "[1]"), store.compareAndSwap("item:json", "[2]", "[3]")],
    json: store.json("item:json"),
    keys: store.keys("item:", { after: "item:count" }),
    denied: thrownBy(() => new Store("other").get("key")),
  });
});

function thrownBy(work: () => unknown) {
  try {
    work();
    return null;
  } catch (error) {
    return error instanceof HostError ? [error.kind, ...error.columns] : [(error as Error).name];
  }
}
