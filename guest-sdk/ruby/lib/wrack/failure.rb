# frozen_string_literal: true

module Wrack
  # How the key-value store and the job queue fail.
  class Failure < Error
    KINDS = %i[denied invalid unavailable failed].freeze

    # One of KINDS.
    attr_reader :kind

    # Returns the address of the value in the window's +result<T, failure>+, or raises the failure.
    def self.check(window, alignment = 4)
      payload = window.result + alignment
      return payload if window.u8(window.result).zero?

      raise new(window.text(payload + 4), kind: KINDS.fetch(window.u8(payload)))
    end

    def initialize(message = nil, kind: :failed)
      super(message)
      @kind = kind
    end
  end
end
