# frozen_string_literal: true

module Wrack
  module Boot
    # Loads now what the app and its gems have left to autoload, or each instance would do it again.
    module Autoloads
      # These start other servers, or only warn that they are deprecated.
      SKIPPED = /\A(Rackup|Rack::(Handler|Server|Session::Memcache))\b/

      # A module may have its own idea of these.
      NAME = Module.instance_method(:name)
      CONSTANTS = Module.instance_method(:constants)

      class << self
        def trigger
          tried = []
          until (fresh = pending - tried).empty?
            fresh.each { |owner, name| attempt(owner, name) }
            tried += fresh
          end
        end

        private

        def pending
          ObjectSpace.each_object(Module).flat_map do |owner|
            CONSTANTS.bind_call(owner, false).select { wanted?(owner, _1) }.map { [owner, _1] }
          end
        end

        def wanted?(owner, name)
          return false unless owner.autoload?(name, false)

          path, = owner.const_source_location(name, false)
          !path.to_s.start_with?(Source::RUNTIME) && !SKIPPED.match?("#{NAME.bind_call(owner)}::#{name}")
        end

        # Gems autoload their optional parts, which may need what is not installed. One that fails
        # here fails again if the app ever uses it.
        def attempt(owner, name)
          verbose = $VERBOSE
          $VERBOSE = nil
          owner.const_get(name, false)
        rescue ScriptError, StandardError
          nil
        ensure
          $VERBOSE = verbose
        end
      end
    end
  end
end
