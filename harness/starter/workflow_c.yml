      - uses: actions/cache@v4
        with:
          path: ${{ runner.temp }}/gcdiff
          key: gcdiff-${{ runner.os }}-@REVISION@
      - name: Install gcdiff
        env:
          URL: @URL@
        run: |
          cargo install --locked --root "$RUNNER_TEMP/gcdiff" --git "${URL:?set the repository variable GCDIFF_URL}"@PIN@ gcdiff
          echo "$RUNNER_TEMP/gcdiff/bin" >>"$GITHUB_PATH"
      - name: Build the collector
        run: |
          @BUILD@
