# frozen_string_literal: true

require_relative "declarations"

module Sequel
  module Wrack
    # Lets a model be defined while the app is being built, and loads its schema when a request first needs it.
    #
    # This sits below every plugin in a model's class, and Declarations sits above them. Until the schema is
    # loaded, <tt>@deferred</tt> holds the blocks that wait for it. A model on another adapter never has any.
    module DeferredSchema
      # Sequel's ways into a model that need its columns or its key.
      %i[call new primary_key_hash qualified_primary_key_hash setter_methods].each do |name|
        define_method(name) do |*arguments, &block|
          load_schema
          super(*arguments, &block)
        end
        ruby2_keywords name
      end

      def columns
        return [] if @blank_schema && @deferred

        load_schema
        super
      end

      def db_schema
        return {} if @blank_schema && @deferred

        load_schema
        super
      end

      # While building, this is the key that has been declared so far, or else +:id+.
      def primary_key
        load_schema unless ::Wrack.building?
        super
      end

      # Runs the block in the class once its schema is loaded. It is for code that needs the columns.
      #
      #   on_schema_load { alias_method :name, :title }
      def on_schema_load(&block)
        @deferred ? @deferred << block : class_exec(&block)
      end

      # Plugins that use the schema read it again after each +set_dataset+, so loading it passes through here.
      def set_dataset(source, opts = OPTS)
        return read_schema if opts[:read_schema]

        load_schema unless ::Wrack.building?
        @shares_schema = opts[:inherited]
        super.tap { defer_schema if ::Wrack.building? && on_wrack? }
      end

      protected

      def load_schema
        return unless (blocks = @deferred)
        raise NoDatabaseYet, no_schema_message if ::Wrack.building?

        begin
          @deferred = nil
          set_dataset(dataset, read_schema: true)
          blocks.each { |block| class_exec(&block) }
          blocks = nil
        ensure
          # After a failure, such as an outage, the next use tries again.
          @deferred = blocks
        end
      end

      private

      def on_wrack? = @dataset.is_a?(Dataset)

      def inherited(model)
        ::Wrack.building? ? model.singleton_class.prepend(Declarations) : load_schema
        super
      end

      def defer_schema
        @deferred ||= []
        # The module for the column accessors has to be included before any that overrides them.
        overridable_methods_module
      end

      def read_schema
        superclass.load_schema
        @db_schema = @shares_schema ? share_schema : get_db_schema
        self
      end

      def share_schema
        @columns = superclass.columns
        superclass.primary_key ? set_primary_key(superclass.primary_key) : no_primary_key
        clear_setter_methods_cache
        superclass.db_schema
      end

      def get_db_schema(*) = ::Wrack.building? && on_wrack? ? {} : super

      # Sequel skips an accessor whose name is taken. By now the class has its own methods, and one that
      # overrides an accessor needs that accessor for its +super+.
      def def_column_accessor(*columns)
        return super unless on_wrack?

        clear_setter_methods_cache
        columns.each do |column|
          def_accessor(column) { self[column] }
          def_accessor(:"#{column}=") { |value| self[column] = value }
        end
      end

      def def_accessor(name, &)
        accessors = overridable_methods_module
        accessors.define_method(name, &) unless accessors.method_defined?(name) || superclass.method_defined?(name)
      end

      # This shortcut joins the key to a plain string, where it could not be a parameter.
      def reset_fast_pk_lookup_sql = (super unless on_wrack?)

      def no_schema_message
        "There is no database while the app is being built, so #{self} has no columns or rows yet. " \
          "Move this into a route, or into on_schema_load { ... } in the model."
      end
    end
  end
end
