# frozen_string_literal: true

module FastCache
  module Store
    # Walks an object and all it holds, without recursion and visiting each object once.
    module ObjectGraph
      # Unbound, so that proxies and BasicObjects are seen as they are.
      VARIABLES = Kernel.instance_method(:instance_variables)
      VARIABLE = Kernel.instance_method(:instance_variable_get)
      FROZEN = Kernel.instance_method(:frozen?)
      CLASS = Kernel.instance_method(:class)

      class << self
        # Deep-freezes +copy+, except for the objects it has in common with +twin+, its equal.
        def freeze_unshared(copy, twin)
          seen = {}.compare_by_identity
          pending = [[copy, twin]]
          until pending.empty?
            object, counterpart = pending.pop
            next if object.equal?(counterpart) || seen.key?(object)

            seen[object] = true
            # First, because an object's own +freeze+ may replace or fill in what it holds.
            [object, counterpart].each { freeze_one(_1) }
            pending.concat(members(object).zip(members(counterpart)))
          end
          copy
        end

        private

        def freeze_one(object)
          object.freeze
          raise TypeError, "#{CLASS.bind_call(object)} does not freeze" unless FROZEN.bind_call(object)
        end

        def members(object)
          VARIABLES.bind_call(object).map! { VARIABLE.bind_call(object, _1) }.concat(contents(object))
        end

        def contents(object)
          case object
          when Array, Struct, Set then object.to_a
          when Hash then object.flatten.push(object.default)
          when Range then [object.begin, object.end]
          when Data then object.to_h.values
          else []
          end
        end
      end
    end
  end
end
