# frozen_string_literal: true

require "fileutils"
require "tmpdir"
require "wrack/memory_file_paths"

# A temporary file in memory, which is where Rack puts an upload. Its path works until the request ends.
class Tempfile < Wrack::MemoryFile
  class << self
    def open(basename = "", folder = nil, **options)
      file = new(basename, folder, **options)
      return file unless block_given?

      begin
        yield file
      ensure
        file.close
      end
    end

    def create(basename = "", folder = nil, **options)
      file = new(basename, folder, **options)
      return file unless block_given?

      begin
        yield file
      ensure
        file.close!
      end
    end
  end

  def initialize(basename = "", folder = nil, **options)
    prefix, suffix = Array(basename).map { _1.delete("/\0") }
    path = File.join(folder || "/tmp", "#{prefix}#{Random.urandom(8).unpack1("H*")}#{suffix}")
    self.class.contents[path] = String.new
    super(path, "r+", **options.except(:mode))
  end

  def to_path = path

  def open = tap { reopen(string, "r+") }

  def close(unlink_now = false) # rubocop:disable Style/OptionalBooleanParameter
    super()
    unlink if unlink_now
  end

  def close! = close(true)

  def unlink
    self.class.contents.delete(path)
    @path = nil
    true
  end
  alias delete unlink
end
