description: Table I, LALM on lena
method: lalm
a: 1
b: 0.01
lambda: 15
r1: 200
r2: 5
r3: 1.2
gamma: 1.0e-5
delta1: 0.01
delta2: 0.02
epsilon: 1.0e-4
tol: 9.0e-5
shrinkage: componentwise
