# frozen_string_literal: true

module Wrack
  # Replaces the runtime's "initialize() function is unimplemented on this machine".
  module NoThreads
    def new(*, **)
      raise ThreadError, "a Ruby app in Wrack cannot start a thread; for work in the background, use Wrack::Jobs"
    end
    alias start new
    alias fork new

    Thread.singleton_class.prepend(self)
  end
end
