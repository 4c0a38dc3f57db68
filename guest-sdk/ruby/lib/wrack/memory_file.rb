# frozen_string_literal: true

require "stringio"

module Wrack
  # An open file whose content is in memory, since the sandbox has no folder for temporary files.
  # It can be opened again by its path until the request ends.
  class MemoryFile < StringIO
    # As much of File::Stat as copying a file needs.
    Stat = Data.define(:size, :mtime) do
      alias_method :atime, :mtime

      def mode = 0o100600

      def file? = true

      def directory? = false

      def symlink? = false
    end

    @contents = {}

    class << self
      # The content of each file, by its path.
      def contents = MemoryFile.instance_variable_get(:@contents)

      # The path of the file that +name+ means, if that file is in memory.
      def path_of(name)
        return if contents.empty?

        path = name.respond_to?(:to_path) ? name.to_path : name
        path if contents.key?(path)
      end

      def delete_all
        contents.clear unless contents.empty?
      end
    end

    attr_reader :path

    # Takes a mode and options as File.new does.
    def initialize(path, mode = "r", **options)
      mode = options.fetch(:mode, mode)
      access, encoding = mode.is_a?(String) ? mode.split(":") : mode
      super(self.class.contents.fetch(path), access)
      @path = path
      binary = options[:binmode] || access.to_s.include?("b")
      set_encoding(options[:encoding] || encoding || (binary ? Encoding::BINARY : Encoding::UTF_8))
    end

    def stat = Stat.new(size, Time.now)

    def mtime = stat.mtime

    def chmod(_mode) = 0

    def flock(_operation) = 0

    def inspect = "#<#{self.class}:#{path}>"
  end
end
