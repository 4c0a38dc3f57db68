# frozen_string_literal: true

module Sequel
  module Wrack
    # Adapts what a model's class body says to the fact that its schema comes later. See DeferredSchema.
    module Declarations
      # Plugins look at the schema as they are set up. They see an empty one now, and the real one later.
      %i[plugin set_dataset].each do |name|
        define_method(name) { |*arguments, &block| with_blank_schema { super(*arguments, &block) } }
        ruby2_keywords name
      end

      # Loading the schema would undo these, so they are said again afterwards.
      %i[no_primary_key set_primary_key skip_auto_validations].each do |name|
        define_method(name) do |*arguments|
          on_schema_load { public_send(name, *arguments) } if @deferred
          super(*arguments)
        end
      end

      # Most associations note the model's key as they are defined, when it may only be a guess.
      def associate(type, name, opts = OPTS, &)
        if @deferred && type != :many_to_one && !opts[:primary_key] && !opts[:left_primary_key]
          guess = primary_key
          on_schema_load { check_guessed_key(guess, name) }
        end
        super
      end

      # These need the schema. They prepare a model for threads, and a handler has none.
      def freeze = @deferred ? self : super
      def finalize_associations = @deferred ? association_reflections : super

      private

      def with_blank_schema
        before = @blank_schema
        @blank_schema = ::Wrack.building?
        yield
      ensure
        @blank_schema = before
      end

      def check_guessed_key(guess, association)
        return if primary_key == guess

        raise Error, "#{self}'s association #{association.inspect} was defined before its key was known, and took " \
                     "it to be #{guess.inspect}. Put set_primary_key #{primary_key.inspect} above the association."
      end
    end
  end
end
