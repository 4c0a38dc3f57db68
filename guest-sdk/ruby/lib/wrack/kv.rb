# frozen_string_literal: true

require "wrack"
require "wrack/failure"

module Wrack
  # Strings by key, kept by the host. Each call is atomic. A +ttl+ is in seconds.
  #
  #   visits = Wrack::KV.new
  #   visits.increment("home", ttl: 3600) # => 1
  class KV
    include Host::Lower

    Host.import("kv")

    # The handler's own store, or one that its +shared_kv+ grant names.
    def initialize(name = nil)
      @name = name&.to_s
    end

    # The value, as UTF-8 if it is valid as that and otherwise as binary, or nil.
    def get(key)
      window = call("kv.get", *text(key))
      option = Failure.check(window)
      return if window.u8(option).zero?

      value = window.text(option + 4)
      value.valid_encoding? ? value : value.b
    end
    alias [] get

    def set(key, value, ttl: nil)
      Failure.check(call("kv.set", *text(key), *bytes(value), *lifetime(ttl)))
      value
    end

    def []=(key, value)
      set(key, value)
    end

    # Returns whether the key was there.
    def delete(key) = boolean(call("kv.delete", *text(key)))

    # Returns the sum. An absent key counts as zero, and only then does +ttl+ apply.
    def increment(key, by: 1, ttl: nil)
      window = call("kv.increment", *text(key), *integer(by), *lifetime(ttl))
      window.s64(Failure.check(window, 8))
    end

    # Replaces +old+ with +new+, and returns false if the value is not +old+. Nil means absent.
    def compare_and_swap(key, old, new, ttl: nil)
      boolean(call("kv.compare-and-swap", *text(key), *optional_bytes(old), *optional_bytes(new), *lifetime(ttl)))
    end

    # The first 1,000 keys that start with +prefix+ and come after +after+, in byte order.
    def keys(prefix = "", after: nil)
      window = call("kv.keys", *text(prefix), *optional_text(after))
      window.texts(Failure.check(window))
    end

    private

    def call(function, *arguments) = Host.call(function, *optional_text(@name), *arguments)

    def lifetime(ttl) = ttl ? [1, *milliseconds(ttl)] : [0, 0]

    def boolean(window) = window.u8(Failure.check(window)) == 1
  end
end
