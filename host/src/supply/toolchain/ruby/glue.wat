;; The module between Ruby and the host. It has the memory, and exports the handler.
;;
;; Ruby can call only what its runtime imports from JavaScript. So it writes a call into a record of 8-byte slots, the
;; first of which is the operation, and has the record's address turned into a "JavaScript string". That runs the
;; operation, and the string is its result. `guest-sdk/ruby/lib/wrack/host.rb` is the other side.
;;
;; The host allocates results in the window, which each call empties, and beyond that in the spill.
;; `glue.rs` adds the imports, a function for each, and the constants.

(memory (export "memory") {{pages}})
;; Ruby's `rb_funcallv_protect` and `cabi_realloc`, which have the same type.
(table (export "ruby") 2 funcref)
(type $of_ruby (func (param i32 i32 i32 i32) (result i32)))

(global $window i32 (i32.const {{window}}))
(global $window_end i32 (i32.const {{window_end}}))
(global $top (mut i32) (i32.const {{allocations}}))
(global $spill (mut i32) (i32.const 0))
(global $spill_top (mut i32) (i32.const 0))
(global $spill_end (mut i32) (i32.const 0))
(global $adapter_top (mut i32) (i32.const {{window_end}}))
(global $response (mut i32) (i32.const 0))

(func $reset
  (global.set $top (i32.const {{allocations}}))
  (global.set $spill_top (global.get $spill)))

(func $round_up (param $size i32) (param $unit i32) (result i32)
  (i32.and
    (i32.add (local.get $size) (i32.sub (local.get $unit) (i32.const 1)))
    (i32.sub (i32.const 0) (local.get $unit))))

;; Makes a spill with room for $size bytes. It doubles, so that those left behind are no more than the last.
(func $grow_spill (param $size i32)
  (local $pages i32)
  (local $first i32)
  (local.set $pages
    (i32.add
      (i32.add (i32.shr_u (local.get $size) (i32.const 16)) (i32.const 1))
      (i32.shr_u (i32.sub (global.get $spill_end) (global.get $spill)) (i32.const 15))))
  (local.set $first (memory.grow (local.get $pages)))
  (if (i32.eq (local.get $first) (i32.const -1)) (then unreachable))
  (global.set $spill (i32.shl (local.get $first) (i32.const 16)))
  (global.set $spill_top (global.get $spill))
  (global.set $spill_end (i32.shl (memory.size) (i32.const 16))))

(func (export "cabi_realloc") (param i32 i32 i32) (param $size i32) (result i32)
  (local.set $size (call $round_up (local.get $size) (i32.const 8)))
  (if (i32.le_u (local.get $size) (i32.sub (global.get $window_end) (global.get $top)))
    (then
      (global.get $top)
      (global.set $top (i32.add (global.get $top) (local.get $size)))
      return))
  (if (i32.gt_u (local.get $size) (i32.sub (global.get $spill_end) (global.get $spill_top)))
    (then (call $grow_spill (local.get $size))))
  (global.get $spill_top)
  (global.set $spill_top (i32.add (global.get $spill_top) (local.get $size))))

;; The preview 1 adapter takes a page for its stack and one for its state, and keeps them.
(func (export "cabi_realloc_adapter") (param i32 i32 i32) (param $size i32) (result i32)
  (global.get $adapter_top)
  (global.set $adapter_top
    (i32.add (global.get $adapter_top) (call $round_up (local.get $size) (i32.const 16)))))

(func (export "wrack:http/handler@0.1.0#call") (param $request i32) (result i32)
  (i32.store offset=8 (global.get $window) (local.get $request))
  (global.set $response (i32.const 0))
  ;; The call gives a value, and then a state, which is not zero if an exception has escaped.
  (if
    (i32.load offset=4
      (call_indirect (type $of_ruby)
        (i32.const {{server}}) (i32.const {{method}}) (i32.const 0) (i32.const 0) (i32.const 0)))
    (then unreachable))
  (if (i32.eqz (global.get $response)) (then unreachable))
  (call $reset)
  (global.get $response))

;; Sets $string to a copy of some bytes. Ruby frees that, so it must come from Ruby's allocator.
(func $give (param $string i32) (param $address i32) (param $length i32)
  (i32.store offset=4 (local.get $string) (local.get $length))
  (i32.store (local.get $string)
    (call_indirect (type $of_ruby) (i32.const 0) (i32.const 0) (i32.const 1) (local.get $length) (i32.const 1)))
  (memory.copy (i32.load (local.get $string)) (local.get $address) (local.get $length)))

(func (export "js-value-to-string") (param $record i32) (param $string i32)
  (local $operation i32)
  (local.set $operation (i32.load (local.get $record)))
  ;; 0 reads memory, given an address and a length.
  (if (i32.eqz (local.get $operation))
    (then
      (call $give
        (local.get $string) (i32.load offset=8 (local.get $record)) (i32.load offset=16 (local.get $record)))
      return))
  ;; 1 gives the window as it is, with the request in it. 2 notes the response. The rest are the host's functions.
  (if (i32.eq (local.get $operation) (i32.const 2))
    (then
      (call $reset)
      (global.set $response (i32.load offset=8 (local.get $record)))))
  (if (i32.gt_u (local.get $operation) (i32.const 2))
    (then
      (call $reset)
      (call $call_host (local.get $operation) (local.get $record))))
  (i32.store (global.get $window) (global.get $window))
  (call $give (local.get $string) (global.get $window) (i32.sub (global.get $top) (global.get $window))))

;; A handle is the value itself.
(func (export "int-to-js-number") (export "resource_new_rb-abi-value") (export "resource_get_rb-abi-value")
  (param i32) (result i32)
  (local.get 0))

(func (export "resource_drop_js-abi-value") (param i32))
