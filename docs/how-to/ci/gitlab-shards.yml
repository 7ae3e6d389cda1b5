# GitLab CI with three shards. Each pulls the history and hands its folder on, and one more job joins them.
stages: [test, join]

test:
  stage: test
  image: python:3.13
  parallel: 3
  cache:
    key: dynamic-tcp-joined-$CI_COMMIT_REF_SLUG
    fallback_keys: [dynamic-tcp-joined-$CI_DEFAULT_BRANCH]
    paths: [.dynamic_tcp]
    policy: pull
  script:
    - pip install -r requirements.txt pytest-split
    - >
      pytest -p dynamic_tcp --maxfail=3
      --splits=$CI_NODE_TOTAL --group=$CI_NODE_INDEX --tcp-order-file=order-$CI_NODE_INDEX.txt
  after_script:
    - mkdir -p shards && cp -r .dynamic_tcp shards/$CI_NODE_INDEX
  artifacts:
    when: always
    paths: [shards, order*.txt]

join:
  stage: join
  image: python:3.13
  when: always
  cache:
    key: dynamic-tcp-joined-$CI_COMMIT_REF_SLUG
    paths: [.dynamic_tcp]
    policy: push
  script:
    - pip install -r requirements.txt
    - dynamic-tcp merge --one-run shards/*
