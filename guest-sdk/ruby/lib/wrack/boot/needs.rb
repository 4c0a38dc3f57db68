# frozen_string_literal: true

module Wrack
  module Boot
    # Notices when the app, while it loads, asks for what only an instance has: a variable, or a
    # granted folder. It changes ENV, File and Dir for good, so it is only for the survey.
    class Needs
      include Enumerable

      BY_NAME = %i[[] fetch key? has_key? include? member? assoc].freeze
      BY_NAMES = %i[values_at slice].freeze
      WHOLE = %i[to_h to_hash to_a each each_pair keys select filter].freeze

      ON_PATHS = {
        File => %i[new open read binread readlines foreach write binwrite exist? file? directory? size stat mtime],
        Dir => %i[[] glob open children each_child entries foreach exist? empty? mkdir]
      }.freeze

      def initialize(dirs)
        @dirs = dirs
        @found = []
      end

      def each(&) = @found.uniq.each(&)

      def watch
        intercept(ENV, BY_NAME) { |names, reader| note_variables(names.first(1), reader) }
        intercept(ENV, BY_NAMES) { |names, reader| note_variables(names, reader) }
        intercept(ENV, WHOLE) { |_, reader| @found << "ENV" if app?(reader) }
        ON_PATHS.each { |target, methods| intercept(target, methods) { |paths, _| note_dirs(paths) } } if @dirs.any?
      end

      private

      # Gives the block the arguments of each call, and the file that has made it.
      def intercept(target, methods, &observer)
        observed = Module.new
        methods.each do |method|
          observed.define_method(method) do |*arguments, **options, &block|
            reader = caller_locations(1, 8).filter_map(&:path).find { !_1.start_with?(Source::WRACK) }
            observer.call([*arguments, *options[:base]], reader.to_s)
            super(*arguments, **options, &block)
          end
        end
        target.singleton_class.prepend(observed)
      end

      # Code from a template or from +eval+ has no file, and is most likely the app's.
      def app?(reader) = !Source.library?(reader)

      def note_variables(names, reader)
        @found.concat(names.grep_v(/\ABUNDLE_/) - ENV.each_key.to_a) if app?(reader)
      end

      def note_dirs(arguments)
        paths = arguments.flatten.filter_map { _1.respond_to?(:to_path) ? _1.to_path : String.try_convert(_1) }
        paths = paths.grep(%r{\A/}).reject { Source.own?(_1) || Source.library?(_1) }
        @found.concat(@dirs.select { |dir| paths.any? { "#{_1}/".start_with?("#{dir.chomp("/")}/") } })
      end
    end
  end
end
