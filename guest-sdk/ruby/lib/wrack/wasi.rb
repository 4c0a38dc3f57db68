# frozen_string_literal: true

module Wrack
  # Asks WASI again for what the C library asks only once, which was before the snapshot.
  module WASI
    FIRST_DIR = 3

    class << self
      def variables
        count, size = fill(8) { call("environ_sizes_get", _1, address(_1) + 4) }.unpack("LL")
        return {} if count.zero?

        entries = fill(size) { call("environ_get", buffer(4 * count), _1) }
        entries.split("\0").to_h { _1.split("=", 2) }
      end

      # The paths of the granted folders, by the order of their descriptors.
      def dirs
        paths = []
        while (path = dir(FIRST_DIR + paths.size))
          paths << path
        end
        paths
      end

      private

      def dir(descriptor)
        status = buffer(8)
        return unless call("fd_prestat_get", descriptor, status)

        length = status.unpack1("L", offset: 4)
        fill(length) { call("fd_prestat_dir_name", descriptor, _1, length) }.force_encoding(Encoding::UTF_8)
      end

      # Returns whether the function succeeded.
      def call(function, *arguments)
        window = Host.call("wasi.#{function}", *arguments)
        window.u32(window.result).zero?
      end

      # Yields a buffer for the host to write to, and returns a copy. Ruby remembers whether a
      # String is ASCII, and does not know that the buffer has changed.
      def fill(size)
        bytes = buffer(size)
        raise Error, "WASI refused to describe this instance" unless yield bytes

        bytes.unpack1("a*")
      end

      def buffer(size) = "\0".b * size

      def address(string) = [string].pack("p").unpack1("L")
    end
  end
end
