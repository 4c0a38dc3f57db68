# frozen_string_literal: true

require "wrack/host"
require "wrack/randomness"
require "wrack/wasi"

module Wrack
  # Gives a copy of the snapshot what must be its own: random numbers, variables and folders.
  module Instance
    @building = true
    @hooks = []

    class << self
      # The blocks that have yet to run.
      attr_reader :hooks

      def building? = @building

      def on_start(&hook)
        raise ArgumentError, "Wrack.on_start needs a block" unless hook

        @started ? hook.call : @hooks << hook
        nil
      end

      # Ends the build. +dirs+ are the granted folders, by the order of their descriptors.
      def seal(dirs)
        @dirs = dirs
        @building = false
      end

      # Does its work once, and yields before the hooks run. After a failure, the next request
      # carries on from the hook that failed.
      def start
        return if @started

        Randomness.reseed
        ENV.update(WASI.variables)
        check_dirs
        yield
        run_hooks
        @started = true
      end

      private

      # The C library has noted which descriptor is which folder, and cannot be told again.
      def check_dirs
        granted = WASI.dirs
        return if granted == @dirs

        raise Error, "the app was built with the dirs #{@dirs}, but is granted #{granted}; build it again"
      end

      def run_hooks
        until @hooks.empty?
          @hooks.first.call
          @hooks.shift
        end
      end
    end
  end
end
