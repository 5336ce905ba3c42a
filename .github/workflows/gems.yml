name: Precompiled gems

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    name: ${{ matrix.platform }}
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        platform: [x86_64-linux, x86_64-linux-musl, aarch64-linux, aarch64-linux-musl, x86_64-darwin, arm64-darwin]
    steps:
      - uses: actions/checkout@v4
      - uses: ruby/setup-ruby@v1
        with:
          ruby-version: "3.3"
          bundler-cache: true
      # The cross-gem action would take the images' version from the gemspec's floor, whose Rust is too old.
      - name: Build in the image that goes with the bundle's rb_sys
        run: bundle exec rb-sys-dock --platform ${{ matrix.platform }} --ruby-versions 3.2,3.3,3.4,4.0 --build
      - name: Install and use it
        if: matrix.platform == 'x86_64-linux'
        run: |
          gem install --local pkg/*-x86_64-linux.gem
          ruby -rfast_cache -e 'exit FastCache::Cache.new(1, 1).fetch(:key) { true }'
      - uses: actions/upload-artifact@v4
        with:
          name: gem-${{ matrix.platform }}
          path: pkg/*-${{ matrix.platform }}.gem
          if-no-files-found: error
