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

    READ_ONLY = ["r", "rb", "rt", File::RDONLY].freeze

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
      access, encodings = mode.is_a?(String) ? mode.split(":", 2) : mode
      binary = options[:binmode] || access.to_s.include?("b")
      encodings = (options[:encoding] || encodings || (binary ? "binary" : "utf-8")).to_s
      content = self.class.contents.fetch(@path = path)
      super(READ_ONLY.include?(access) ? decode(content, encodings) : content, access)
      set_encoding(encodings[/[^|:]+\z/])
    end

    def stat = Stat.new(size, Time.now)

    def mtime = stat.mtime

    def chmod(_mode) = 0

    def flock(_operation) = 0

    def inspect = "#<#{self.class}:#{path}>"

    private

    # +encodings+ is such as "utf-8", "bom|utf-8" or "iso-8859-1:utf-8".
    def decode(content, encodings)
      external, internal = encodings.downcase.split(":")
      content = content.b.delete_prefix("\uFEFF".b) if external.delete_prefix!("bom|")
      text = String.new(content, encoding: external)
      internal ? text.encode(internal) : text
    end
  end
end
