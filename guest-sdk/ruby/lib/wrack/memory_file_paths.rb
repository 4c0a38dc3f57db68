# frozen_string_literal: true

require "wrack/memory_file"

module Wrack
  # Lets the class methods of IO and File, and so FileUtils and Pathname, take the path of a
  # MemoryFile. Any other path goes to Ruby's own method.
  module MemoryFilePaths
    # Defines methods that give the block a MemoryFile's path and their other arguments.
    def self.divert(target, *names, &in_memory)
      diversions = Module.new do
        names.each do |name|
          define_method(name) do |*arguments, **options, &block|
            path = MemoryFile.path_of(arguments.first)
            next super(*arguments, **options, &block) unless path

            in_memory.call(path, *arguments.drop(1), **options, &block)
          end
        end
      end
      target.singleton_class.prepend(diversions)
    end

    divert(IO, :read) do |path, length = nil, offset = nil, **options|
      MemoryFile.new(path, **options).tap { _1.seek(offset || 0) }.read(length)
    end
    divert(IO, :binread) { |path, *range| File.read(path, *range, mode: "rb") }
    divert(IO, :readlines) { |path, *rest, chomp: false, **| MemoryFile.new(path).readlines(*rest, chomp:) }
    divert(IO, :foreach) { |path, *rest, chomp: false, **, &block| MemoryFile.new(path).each(*rest, chomp:, &block) }
    divert(IO, :write, :binwrite) { |path, bytes, mode: "w", **| MemoryFile.new(path, mode).write(bytes.to_s.b) }

    divert(File, :new) { |path, mode = "r", _permissions = nil, **options| MemoryFile.new(path, mode, **options) }
    divert(File, :open) do |path, *rest, **options, &block|
      file = File.new(path, *rest, **options)
      block ? block.call(file) : file
    end

    divert(File, :exist?, :file?, :readable?, :writable?) { true }
    divert(File, :stat, :lstat) { |path| MemoryFile.new(path).stat }
    divert(File, :mtime) { |path| File.stat(path).mtime }
    divert(File, :size) { |path| File.stat(path).size }
    divert(File, :size?) { |path| File.size(path).nonzero? }
    divert(File, :zero?, :empty?) { |path| File.size(path).zero? }

    divert(File, :delete, :unlink) do |path, *others|
      MemoryFile.contents.delete(path)
      1 + File.delete(*others)
    end
    divert(File, :rename) do |path, destination|
      File.binwrite(destination, File.binread(path))
      File.delete(path)
      0
    end

    # Either end may be in memory, and Ruby would open by its path anything that has one.
    module CopyStream
      def copy_stream(source, destination, length = nil, offset = nil)
        if CopyStream.in_memory?(source)
          copy_stream(StringIO.new(CopyStream.read(source, length, offset) || ""), destination)
        elsif CopyStream.in_memory?(destination)
          CopyStream.write(destination, StringIO.new("".b).tap { super(source, _1, length, offset) }.string)
        else
          super
        end
      end

      def self.in_memory?(file) = file.is_a?(MemoryFile) || !MemoryFile.path_of(file).nil?

      # An open file is read from where it stands, unless there is an offset.
      def self.read(source, length, offset)
        source.is_a?(MemoryFile) && !offset ? source.read(length) : File.binread(source, length, offset)
      end

      def self.write(destination, bytes)
        destination.is_a?(MemoryFile) ? destination.write(bytes) : File.binwrite(destination, bytes)
      end

      IO.singleton_class.prepend(self)
    end
  end
end
