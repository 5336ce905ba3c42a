# frozen_string_literal: true

require "rbs"
require "active_support/cache/fast_cache_store"

# Compares the methods that lib/ defines with those that sig/ declares.
module Signatures
  ROOT = File.expand_path("..", __dir__)
  Dir["#{ROOT}/lib/fast_cache/{remote,remote/*}.rb"].sort_by(&:size).each { require _1 }

  class << self
    def faults
      signatures = Dir["#{ROOT}/sig/**/*.rbs"].flat_map { RBS::Parser.parse_signature(File.read(_1)).last }
      declared = declarations(signatures).to_h
      definitions.filter_map do |name, method|
        # The store's public methods are declared on its class, wherever they are defined.
        types = declared.fetch(name) do
          declared["ActiveSupport::Cache::FastCacheStore##{method.name}"] if name.include?("#")
        end
        next "#{name} has no signature" unless types
        next if types.empty? || forwards?(method) || types.any? { parameters(_1) == own_parameters(method) }

        "#{name} takes #{own_parameters(method)}, but its signature has #{parameters(types.first)}"
      end
    end

    private

    def definitions
      modules = ObjectSpace.each_object(Module).select do
        Module.instance_method(:name).bind_call(_1)&.include?("FastCache")
      end
      modules.flat_map { |mod| { "#" => mod, "." => mod.singleton_class }.flat_map { own_methods(mod, _1, _2) } }
    end

    def own_methods(mod, separator, owner)
      methods = (owner.instance_methods(false) + owner.private_instance_methods(false)).map do
        owner.instance_method(_1)
      end
      ours = methods.select { _1.source_location&.first&.start_with?("#{ROOT}/lib/") }
      ours.map { ["#{mod}#{separator}#{_1.name}", _1] }
    end

    # Each name with its overloads, of which an attribute or an alias has none.
    def declarations(members, path = [])
      members.flat_map do |member|
        next declarations(member.members, [*path, member.name]) if member.respond_to?(:members)

        types = member.respond_to?(:overloads) ? member.overloads.map { _1.method_type.type } : []
        names(member).map { ["#{path.join("::")}#{member.kind == :instance ? "#" : "."}#{_1}", types] }
      end
    end

    def names(member)
      case member
      when RBS::AST::Members::MethodDefinition, RBS::AST::Members::AttrReader then [member.name]
      when RBS::AST::Members::AttrAccessor then [member.name, "#{member.name}="]
      when RBS::AST::Members::Alias then [member.new_name]
      else []
      end
    end

    def forwards?(method)
      method.parameters.last(3).map(&:last) == %i[* ** &] || method.parameters.map(&:first) == [:rest]
    end

    def parameters(type)
      { req: type.required_positionals.size + type.trailing_positionals.size, opt: type.optional_positionals.size,
        rest: !type.rest_positionals.nil?, keyreq: type.required_keywords.keys.sort,
        key: type.optional_keywords.keys.sort }
    end

    def own_parameters(method)
      names = method.parameters.group_by(&:first).transform_values { |all| all.map(&:last) }.tap { _1.default = [] }
      { req: names[:req].size, opt: names[:opt].size, rest: names[:rest].any?, keyreq: names[:keyreq].sort,
        key: names[:key].sort }
    end
  end
end
