# frozen_string_literal: true

require "wrack/boot/library"

module Wrack
  module Boot
    # The gems that the app can load: from its vendor folder, from the machine, and from the runtime.
    class Libraries
      VENDOR = "#{Source::APP}/vendor".freeze

      # +found+ is what find_gems.rb printed.
      def initialize(found)
        @bundled = !found[:gemfile].nil?
        @shared = found[:shared]
        @runtime = Dir["#{Source::RUNTIME}/gems/*/gems/*"].map { Library.at(_1) }
        @gems = choose(found.fetch(:gems, []).map { Library.new(**_1) })
      end

      # Puts them on the load path, after Wrack's own folders. A gem with native code is there too,
      # since some can do without it, but it hides nothing of the runtime's.
      def activate
        native, pure = @gems.partition(&:native)
        $LOAD_PATH.insert(2, *existing([*pure.flat_map(&:load_paths), VENDOR]))
        $LOAD_PATH.push(*existing([*(@runtime + native).flat_map(&:load_paths), *@shared]))
        (@runtime + @gems).each { Gem.loaded_specs[_1.name] = _1.to_spec }
      end

      def bundled? = @bundled

      def holding(file) = @gems.find { _1.holds?(file) }

      def named(name) = @gems.find { _1.name == name }

      # The files and folders to embed, so that these files load, and all that they may load later.
      def needed_for(files)
        gems = with_dependencies(files.filter_map { holding(_1) } | (@bundled ? @gems.reject(&:native) : []))
        in_shared = shared_names(files) | gems.reject(&:root).map { _1.name[/[^-]+/] }
        paths = gems.select(&:root).flat_map(&:contents) + in_shared.flat_map { shared_paths(_1) }
        paths.uniq.select { _1.start_with?("/gems/") && File.exist?(_1) }
      end

      private

      # Bundler's choice comes before the vendor folder, and that before what happens to be installed.
      def choose(installed)
        installed = installed.reject { File.file?("#{VENDOR}/#{_1.name}.rb") } unless @bundled
        gems = @bundled ? installed + vendored : vendored + installed
        gems.uniq(&:name).reject { |gem| gem.native && @runtime.any? { _1.name == gem.name } }
      end

      # The newest version of each comes first.
      def vendored
        roots = Dir["#{VENDOR}/{*,gems/*}/lib"]
        roots += Dir["#{VENDOR}/bundle/ruby/*/{,bundler/}gems/*/lib"] unless @bundled
        roots.map { Library.at(File.dirname(_1)) }.sort_by { Gem::Version.new(_1.version || "0") }.reverse
      end

      def with_dependencies(gems)
        more = gems.flat_map(&:dependencies).filter_map { named(_1) } | gems
        more.size == gems.size ? gems : with_dependencies(more)
      end

      def shared_names(files)
        return [] unless @shared

        files.filter_map { _1[%r{\A#{@shared}/([^/.]+)}, 1] }
      end

      def shared_paths(name) = @shared ? ["#{@shared}/#{name}", "#{@shared}/#{name}.rb"] : []

      def existing(folders) = folders.select { File.directory?(_1) }
    end
  end
end
