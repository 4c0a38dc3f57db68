# frozen_string_literal: true

require "wrack/frameworks/roda"
require "wrack/frameworks/sinatra"
require "wrack/frameworks/tilt"

module Wrack
  # What Wrack does for particular libraries, if the app has loaded them. None of it is needed for
  # an app to work.
  module Frameworks
    ALL = [Tilt, Sinatra, Roda].freeze

    class << self
      # Has them show us the exceptions that they rescue.
      def hook = loaded.each(&:hook)

      # Also does the work that they would put off until the first request.
      def prepare = hook.each(&:prepare)

      # Small apps that run the same library code as the real one.
      def understudies = loaded.flat_map(&:understudies)

      # Work that is only done early may fail, and is then left to the request that needs it.
      def if_possible
        yield
      rescue ScriptError, StandardError
        nil
      end

      def descendants(base) = base.subclasses.flat_map { [_1, *descendants(_1)] }

      private

      def loaded = ALL.select(&:loaded?)
    end
  end
end
