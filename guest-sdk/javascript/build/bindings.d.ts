// The variables of the generated bindings that bindings-patch.js uses.

declare let $realloc: (old: number, oldSize: number, alignment: number, size: number) => number;
declare let defineBuiltinModule: (name: string, functions: Record<string, (...args: unknown[]) => unknown>) => void;
declare let export_handler_0_1_0$call: (request: number, response: number) => Promise<void>;
declare var toInt64: (value: bigint | number) => bigint;
