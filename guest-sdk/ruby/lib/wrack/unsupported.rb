# frozen_string_literal: true

module Wrack
  # Clear errors for what the runtime cannot do. Its own say little, and its +system+ even returns true.
  module Unsupported
    def self.refuse(target, *names, error:, message:)
      names.each do |name|
        hidden = target.private_method_defined?(name)
        target.define_method(name) { |*, **| raise error, message }
        target.send(:private, name) if hidden
      end
    end

    threads = { error: ThreadError, message: "a Ruby app in Wrack cannot start a thread; use Wrack::Jobs instead" }
    refuse(Thread.singleton_class, :new, :start, :fork, **threads)

    programs = { error: Errno::ENOSYS, message: "a Ruby app in Wrack cannot run a program" }
    [Kernel, Kernel.singleton_class].each { refuse(_1, :`, :exec, :spawn, :system, **programs) }
    refuse(Process.singleton_class, :exec, :spawn, **programs)
    refuse(IO.singleton_class, :popen, **programs)
  end
end
