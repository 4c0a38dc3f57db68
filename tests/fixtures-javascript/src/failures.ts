// The tests know the lines and columns of this file.

import { Hono } from "hono";

export const failures = new Hono();

function explode(): never {
  throw new TypeError("it broke");
}

failures.get("/route", function route() {
  explode();
});

failures.get("/timer", async (c) => {
  setTimeout(explode);
  await new Promise((resolve) => setTimeout(resolve, 1));
  return c.text("survived");
});

failures.get("/stream", (c) => {
  const body = new ReadableStream({
    start: (controller) => controller.enqueue(new TextEncoder().encode("first;")),
    pull: () => new Promise((resolve) => setTimeout(resolve, 20)).then(explode),
  });
  return c.body(body);
});
