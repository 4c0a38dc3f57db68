# frozen_string_literal: true

module Wrack
  module SQL
    # What a statement gave: the names of its columns, an Array of values for each row, and how
    # many rows it inserted, updated or deleted.
    Result = Data.define(:columns, :rows, :changed) do
      # Reads the WIT's +packed-rows+.
      def self.lift(window, address)
        columns = window.texts(address)
        words = window.bytes(address + 16, 8)
        data = window.bytes(address + 24)
        kinds = window.bytes(address + 8)
        values = Array.new(kinds.bytesize) { value(kinds.getbyte(_1), words, 8 * _1, data) }
        new(columns, values.empty? ? [] : values.each_slice(columns.size).to_a, window.s64(address + 32))
      end

      def self.value(kind, words, offset, data)
        case kind
        when 0 then nil
        when 1 then words.getbyte(offset) == 1
        when 2 then words.unpack1("q", offset:)
        when 3 then words.unpack1("E", offset:)
        when 5 then range(words, offset, data)
        when 6 then Time.at(*words.unpack1("q", offset:).divmod(1_000_000), in: "UTC")
        else range(words, offset, data).force_encoding(Encoding::UTF_8)
        end
      end

      def self.range(words, offset, data)
        finish, start = words.unpack("LL", offset:)
        data.byteslice(start, finish - start)
      end

      private_class_method :value, :range

      # The rows as Hashes, by the names of the columns.
      def hashes = rows.map { columns.zip(_1).to_h }
    end
  end
end
