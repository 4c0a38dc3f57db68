# frozen_string_literal: true

module Wrack
  # Tells the app's own files from those of its libraries.
  module Source
    APP = "/app"
    WRACK = "/wrack"
    RUNTIME = "/usr/local/lib/ruby"

    LIBRARIES = ["#{APP}/vendor/", "/gems/", "#{WRACK}/", "#{RUNTIME}/"].freeze

    class << self
      def own?(path) = path.start_with?("#{APP}/") && !library?(path)

      def library?(path) = path.start_with?(*LIBRARIES)

      # The app's files are named from its folder, and a library's as +require+ names them.
      def shorten(path)
        return path.delete_prefix("#{APP}/") if own?(path)

        folder = $LOAD_PATH.map { "#{_1}/" }.select { path.start_with?(_1) }.max_by(&:size)
        path.delete_prefix(folder || "")
      end

      # Requires a feature as if the file at +path+ had. Sinatra looks for an app's views and
      # static files beside whichever file required it.
      def require_from(path, feature)
        RubyVM::InstructionSequence.compile("require #{feature.dump}", path, path).eval
      end

      # The text of a file, whatever editor has saved it.
      def read(path) = File.read(path, encoding: Encoding::UTF_8).delete_prefix("\uFEFF").scrub.gsub("\r\n", "\n")
    end
  end
end
