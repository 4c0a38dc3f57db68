# frozen_string_literal: true

require "wrack/source"

module Wrack
  # Where an exception came from, without the frames that led from the host to the app.
  class Backtrace
    LINE = /\A(?<path>.+?):(?<line>\d+)(?::in [`'](?<name>.*)')?\z/
    MOST_FRAMES = 100

    # One call.
    Frame = Data.define(:path, :line, :name) do
      def location = "#{Source.shorten(path)}:#{line}"

      def to_s = "#{name || "?"} at #{location}"
    end

    # Innermost first.
    attr_reader :frames

    # This reads the lines as text, because an exception whose backtrace was set has nothing else.
    def initialize(exception)
      matches = Array(exception.backtrace).first(MOST_FRAMES).filter_map { LINE.match(_1.scrub) }
      @frames = matches.map { Frame.new(*_1.captures) }
      @frames.pop while @frames.any? && outside?(@frames.last)
    end

    def own_frames = frames.select { Source.own?(_1.path) }

    # The innermost place in the app's own code, or else in a library's.
    def location = (own_frames.first || frames.first)&.location

    def to_s = frames.join("\n")

    private

    def outside?(frame) = frame.path.start_with?("#{Source::WRACK}/") || !frame.path.start_with?("/")
  end
end
