#!/usr/bin/env bash
# Test against the real things, on loopback, installing what each needs into .venvs/.
#   scripts/integration.sh [SUITE ...]      cluster connect spark35 lakes yarn airflow install kill
#   scripts/integration.sh                  all of them, two at a time
#   scripts/integration.sh --install        only make the venvs and fetch the jars
source "$(dirname "$0")/setup.sh"
need_java
venv "$ROOT/.venv" -e '.[test]'
cd "$ROOT"
venvs=$ROOT/.venvs
started=$(mktemp) # what an earlier suite of this run has built need not be built again
trap 'rm -f "$started"' EXIT

is_built() { [ -n "$(find "$1" -newer "$started" 2>/dev/null)" ]; }
need_ps() { command -v ps >/dev/null || apt_install procps || fail "This suite needs ps. Install it."; }

worker_venvs() {
    venv "$venvs/workers" $(executor_packages)
    venv "$venvs/bare"
}

# The oldest Python that jdmspark supports, from the PATH, pyenv, uv or a package; else the oldest that is at hand.
oldest_python() {
    local minor python
    for minor in 9 10; do
        command -v "python3.$minor" >/dev/null || apt_install "python3.$minor" "python3.$minor-venv" 2>/dev/null || true
        for python in "python3.$minor" "${PYENV_ROOT:-$HOME/.pyenv}/versions/3.$minor".*/bin/python \
            "$HOME/.local/share/uv/python/cpython-3.$minor".*/bin/python; do
            if "$python" -c 'import ensurepip' 2>/dev/null; then
                echo "$python"
                return
            fi
        done
    done
    echo "${PYTHON:-python3}"
}

# Every dependency at the lowest version that pyproject.toml allows.
spark35_venv() {
    local floors
    mapfile -t floors < <(sed -nE '/^dependencies/,/^]/s/^ *"([^>]+)>=([0-9.]+).*/\1==\2/p' pyproject.toml)
    [ -x "$venvs/spark35/bin/pip" ] || PYTHON=$(oldest_python) venv "$venvs/spark35"
    venv "$venvs/spark35" "${floors[@]}" -e '.[test]'
    echo "Spark 3.5 runs on $("$venvs/spark35/bin/python" --version), with ${floors[*]}" >&2
}

# jars NAME GROUP:ARTIFACT:VERSION ...: those and what they need, from Maven into .venvs/jars/NAME.
jars() {
    local folder=$venvs/jars/$1 each
    shift
    [ "$(cat "$folder/.fetched" 2>/dev/null)" != "$*" ] || return 0
    command -v mvn >/dev/null || apt_install maven || fail "This suite needs Maven. Install it."
    echo "Fetching $* ..." >&2
    rm -rf "$folder" && mkdir -p "$folder"
    {
        echo '<project><modelVersion>4.0.0</modelVersion><groupId>tests</groupId><artifactId>jars</artifactId>'
        echo '<version>0</version><dependencies>'
        for each; do
            printf '<dependency><groupId>%s</groupId><artifactId>%s</artifactId><version>%s</version></dependency>\n' ${each//:/ }
        done
        echo '</dependencies></project>'
    } >"$folder/pom.xml"
    mvn --quiet --batch-mode -f "$folder/pom.xml" org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies \
        -DoutputDirectory="$folder" -DincludeScope=runtime -DexcludeGroupIds=org.scala-lang >&2
    echo "$*" >"$folder/.fetched"
}

lakes_venv() {
    venv "$venvs/lakes" 'moto[server]'
    jars tables io.delta:delta-spark_2.12:3.2.0 org.apache.iceberg:iceberg-spark-runtime-3.5_2.12:1.7.1
    jars s3-3.5 org.apache.hadoop:hadoop-aws:3.3.4
    jars s3-4 "org.apache.hadoop:hadoop-aws:$(basename .venv/lib/*/site-packages/pyspark/jars/hadoop-client-api-*.jar .jar | cut -d- -f4)"
}

hadoop_jars() {
    jars hadoop org.apache.hadoop:hadoop-client-{api,runtime,minicluster}:3.3.4 org.bouncycastle:bcpkix-jdk15on:1.70 \
        org.mockito:mockito-core:4.11.0 junit:junit:4.13.2 org.slf4j:slf4j-reload4j:1.7.36 javax.xml.bind:jaxb-api:2.3.1
}

# The provider installs pyspark-client, which would overwrite PySpark: Airflow gets a venv of its own.
airflow_venv() { venv "$venvs/airflow" apache-airflow==3.3.2 apache-airflow-providers-apache-spark==6.3.4; }

suite_cluster() {
    need_ps
    scripts/package.sh
    worker_venvs
    .venv/bin/python -m pytest tests/integration/test_cluster.py
}

suite_connect() {
    venv "$ROOT/.venv" "pyspark[connect]"
    .venv/bin/python -m pytest --connect tests/spark/test_{engine,library,subset_library,subset_shards,guards,rows}.py \
        tests/spark/test_large_samples.py::test_a_rough_choice_outlasts_its_index_however_often_the_rows_repeat \
        tests/integration/test_connect.py
}

# The tests on real graphs are about the graphs, and not about Spark's version.
suite_spark35() {
    spark35_venv
    "$venvs/spark35/bin/python" -m pytest -n 2 --dist loadgroup --no-loadscope-reorder \
        -m 'not real_graphs and not one_version' \
        tests/{core,drafting,spark,storage,cli} tests/test_{promises,licences,digests}.py
}

suite_lakes() {
    spark35_venv
    lakes_venv
    "$venvs/spark35/bin/python" -m pytest tests/integration/test_lakes.py
    .venv/bin/python -m pytest tests/integration/test_lakes.py -k s3
}

suite_yarn() {
    spark35_venv
    hadoop_jars
    is_built dist/environment.tar.gz || scripts/package.sh
    .venv/bin/python -m pytest tests/integration/test_yarn.py
}

suite_airflow() {
    airflow_venv
    .venv/bin/python -m pytest tests/integration/test_airflow.py
}

suite_install() {
    is_built dist/jdmspark.zip || scripts/package.sh zip
    .venv/bin/python -m pytest tests/integration/test_install.py
}

suite_kill() {
    need_ps
    .venv/bin/python -m pytest tests/integration/test_kill.py
}

install_all() {
    for each in worker_venvs spark35_venv lakes_venv hadoop_jars airflow_venv; do "$each"; done
}

# No suite keeps two cores busy, so two run at a time, the longest first. Those that write dist/ run in a row, and
# nothing is installed once the suites run.
run_all() {
    need_ps
    install_all
    venv "$ROOT/.venv" -e .
    venv "$ROOT/.venv" venv-pack setuptools
    venv "$ROOT/.venv" "pyspark[connect]"
    printf '%s\n' spark35 'cluster yarn install' lakes airflow connect kill | xargs -P 2 -L 1 scripts/integration.sh
}

case $* in
--install) install_all ;;
'') run_all ;;
*)
    for suite; do declare -F "suite_$suite" >/dev/null || fail "There is no suite $suite. See the top of $0."; done
    for suite; do step "$suite" "suite_$suite"; done
    finish
    ;;
esac
