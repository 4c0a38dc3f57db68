# frozen_string_literal: true

module Wrack
  module SQL
    # A statement that the host or the database refused.
    class Error < Wrack::Error
      KINDS = %i[
        unique_violation foreign_key_violation not_null_violation check_violation
        contention unavailable denied too_large invalid
      ].freeze

      # One of KINDS.
      attr_reader :kind

      # The columns of a violated constraint, where the database names them.
      attr_reader :columns

      def self.lift(window, address)
        new(window.text(address + 4), kind: KINDS.fetch(window.u8(address)), columns: window.texts(address + 12))
      end

      def initialize(message = nil, kind: :invalid, columns: [])
        super(message)
        @kind = kind
        @columns = columns
      end
    end
  end
end
