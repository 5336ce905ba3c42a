# frozen_string_literal: true

# Everything that can be observed of a value, including which parts are the same object.
class ValueDescription
  HALF_A_YEAR = 182 * 24 * 60 * 60

  def self.of(value) = new.describe(value)

  def initialize
    @seen = {}.compare_by_identity
  end

  def describe(value)
    return [value.class, value.inspect] if (value in nil | true | false | Symbol | Module) || small?(value)
    return [:same_as, @seen[value]] if @seen.key?(value)

    @seen[value] = @seen.size
    [value.class, value.frozen?, value.is_a?(ValueGenerator::Tag), *contents(value), *variables(value)]
  end

  private

  def small?(value) = Float === value || (Integer === value && value.bit_length < 63)

  def contents(value)
    case value
    when String then [value.encoding, value.b.unpack1("H*"), value.valid_encoding?]
    when Hash then hash_contents(value)
    when Set then [value.compare_by_identity?, value.all? { value.include?(_1) }, *value.map { key(_1, value) }]
    when Array, Struct then value.to_a.map { describe(_1) }
    else other_contents(value)
    end
  end

  def other_contents(value)
    case value
    when ActiveSupport::TimeWithZone then [value.time_zone.name, value.to_r, value.utc_offset]
    when Time then [value, value + HALF_A_YEAR].map { [_1.to_r, _1.utc?, _1.utc_offset, _1.zone, _1.to_a] }
    when Data then value.to_h.values.map { describe(_1) }
    when Range then [value.exclude_end?, describe(value.begin), describe(value.end)]
    when ValueGenerator::Plain then []
    else [value.inspect]
    end
  end

  def hash_contents(hash)
    [hash.compare_by_identity?, Hash.ruby2_keywords_hash?(hash), hash.keys.all? { hash.key?(_1) },
     hash.keys.map { key(_1, hash) }, [hash.default, *hash.values].map { describe(_1) }]
  end

  # Whether equal String keys are one object depends on what else Ruby has interned.
  def key(value, owner)
    value.instance_of?(String) && !owner.compare_by_identity? ? self.class.of(value) : describe(value)
  end

  # Those of the other kinds are their own business, and vary with Ruby.
  def variables(value)
    return [] if Set === value || ActiveSupport::TimeWithZone === value

    value.instance_variables.map { [_1, describe(value.instance_variable_get(_1))] }
  end
end
