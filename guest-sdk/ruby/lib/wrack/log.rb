# frozen_string_literal: true

require "wrack"

module Wrack
  # Writes to the host's log, which tags each line with the handler and the request.
  #
  #   Wrack::Log.info("order placed", order: 12)
  module Log
    Host.import("log")

    class << self
      def error(message, fields = {}) = write(0, message, fields)

      def warn(message, fields = {}) = write(1, message, fields)

      def info(message, fields = {}) = write(2, message, fields)

      def debug(message, fields = {}) = write(3, message, fields)

      private

      def write(level, message, fields)
        pairs = fields.map { |name, value| [printable(name), printable(value)] }
        Host.call("log.log", level, *Host::Lower.text(printable(message)), *Host::Lower.pairs(pairs))
        nil
      rescue Host::Absent
        $stderr.write([message, *pairs.map { _1.join("=") }].join(" "), "\n")
        nil
      end

      def printable(value)
        Host::Lower.utf8(value.to_s).scrub
      rescue EncodingError
        value.inspect
      end
    end
  end
end
