# frozen_string_literal: true

require "wrack/backtrace"

module Wrack
  module Boot
    # Says why an app did not load, and what to do about it.
    class Diagnosis
      def initialize(error, libraries)
        @error = error
        @libraries = libraries
        @backtrace = Backtrace.new(error)
      end

      # A syntax error's message starts with its place already.
      def summary = @error.is_a?(SyntaxError) ? message.chomp : [*@backtrace.location, explanation].join(": ")

      def to_s
        callers = @backtrace.own_frames.map(&:location).uniq - [summary[/\A.*?:\d+/]]
        [summary, *callers.map { "  from #{_1}" }].join("\n")
      end

      private

      def explanation
        case @error
        when Gem::LoadError then "#{message}; #{advice}"
        when LoadError then native || missing
        when SystemExit then "the app exited while it loaded: #{message}"
        else "#{message} (#{@error.class})"
        end
      end

      def message = Host::Lower.utf8(@error.message).scrub.gsub("#{Source::APP}/", "")

      def native
        gem = suspects.find { _1&.native }
        "the gem #{gem} has native code, which cannot run in Wrack; use a gem in pure Ruby" if gem
      end

      # The gems that hold the file that failed, or a file that required it, or have its name.
      def suspects
        return [] unless @libraries

        files = [*@error.path, *@backtrace.frames.map(&:path)]
        files.map { @libraries.holding(_1) } + files.map { @libraries.named(Source.shorten(_1)[%r{\A[^/.]*}]) }
      end

      def missing
        feature = @error.path
        return "#{message} (LoadError)" unless feature
        return "there is no file #{Source.shorten(feature)}" if feature.start_with?("/", ".")

        "no gem has the file #{feature.inspect}; #{advice}"
      end

      def advice
        return "add its gem to the Gemfile, and run `bundle install`" if @libraries&.bundled?

        "install its gem, or unpack that in vendor/"
      end
    end
  end
end
