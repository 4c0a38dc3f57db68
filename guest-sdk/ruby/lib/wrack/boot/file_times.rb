# frozen_string_literal: true

module Wrack
  module Boot
    # Dates the embedded files by the build. They have no time of their own, and a Last-Modified
    # that never changed would have browsers keep a static file through every deploy.
    module FileTimes
      BUILT_AT = Time.now.to_i

      def self.install = File.singleton_class.prepend(self)

      def mtime(path)
        time = super
        time.to_i.zero? ? Time.at(BUILT_AT) : time
      end
    end
  end
end
