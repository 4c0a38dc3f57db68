# frozen_string_literal: true

module Wrack
  module Boot
    # Loads a config.ru.
    module Rackup
      def self.load(name)
        path = File.expand_path(name, Source::APP)
        require "rack"
        # Rack's own reader leaves a byte-order mark in, and differs between its versions.
        Rack::Builder.new_from_string(Source.read(path).sub(/^__END__$.*/m, ""), path)
      end
    end
  end
end
